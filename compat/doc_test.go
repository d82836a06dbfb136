// Package compat holds the working tree to every release in testdata/releases.txt: what was written
// against a release keeps working, and what it stored keeps opening. It has only tests.
//
//	names_test.go     exported Go names, by apidiff
//	lists_test.go     commands, flags, routes, error codes, host calls, and the C and AssemblyScript names
//	scripts_test.go   the release's CLI scripts
//	starters_test.go  its SDKs' starters
//	data_test.go      its data directories, backups, exports and keys
//	cluster_test.go   its clusters
//
// The lists need only Go. The rest takes the release from git history, and the last four need Linux
// and the flag -long.
// To add a release, run this and commit what it writes:
//
//	go test ./compat -run TestListsAreTheReleases -update TAG_OR_COMMIT
package compat

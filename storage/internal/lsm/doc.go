// Package lsm is Badger behind the few operations that storage needs: an atomic synced append,
// and reads that see exactly what has been synced. It adds what Badger leaves out: noticing damage
// and failed syncs, and giving back the space of what has been replaced.
//
// Badger keeps four kinds of file. A write goes to a write-ahead log (.mem), which later becomes a
// table (.sst). Compactions merge tables, and MANIFEST lists them. A large value goes to a value
// log (.vlog), and only a pointer to it into the other files.
//
// The package's files, by what they are about:
//
//	opening and writing      lsm, append, logger
//	reading                  view, snapshot
//	Badger's file formats    tablefile, logfile
//	noticing damage          damage, verify, mark, compaction
//	keeping room to work     room
//	giving space back        tend, collect (value logs), sample and reclaim (tables)
package lsm

// Package storage keeps everything durable: one Badger database, written by one committer that
// merges many batches into each synced write, and an object store.
//
// A tenant's data is reachable only through its [Tenant] handle, whose keys all start
// "t:{tenant_id}:". The gateway's own keys start "sys:".
//
// The package is exported for the gateway's other packages, and is no promise to other programs.
//
// Its files, by what they are about:
//
//	handles              storage, stopped (for commands), tenant, table, nodes
//	an event's data      txn, space, view
//	writing              batch, committer, stage (what must follow commit order), journal (their sizes), damaged
//	room                 quota, disk, room (a cluster's disks), rows (of journals), sweeper, purge
//	objects              objects, objects_cluster, objects_find, and for their counts objects_marks, objects_settler
//	damage               verify, objects_verify
//	copies               snapshot, backup, restore, move (one tenant's)
//	in a cluster         shards, replica
//
// Badger, the object stores and the migrations are under internal.
package storage

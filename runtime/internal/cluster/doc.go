// Package cluster makes several gateways act as one. Tenants are spread over shards, each with a
// log in NATS JetStream and one owner at a time, and every member keeps a copy of every shard.
// JetStream does the consensus and the replication.
//
// Its files, by what they are about:
//
//	joining              cluster, embedded (the NATS server), external (one that exists), identity, genesis, settings
//	who is there         members, lease, status, survey (of the replicas), holding
//	who has a vote       voters, remove
//	owning a shard       shard, route
//	writing              commit, log, record
//	keeping a copy       copy, fresh, backup
//	snapshots            shorten (when one is due), snapshot, pages, upload, download, pace, discard
//	disk space           room, jetstore
//	reaching a peer      tunnel
package cluster

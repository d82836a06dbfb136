package client

import "context"

// Cluster is a cluster as one of its members sees it.
type Cluster struct {
	// Node is the name of the member that answered.
	Node   string         `json:"node"`
	Nodes  []ClusterNode  `json:"nodes"`
	Shards []ClusterShard `json:"shards"`
}

// ClusterNode is one gateway of a cluster.
type ClusterNode struct {
	Name string `json:"name"`
	URL  string `json:"url"`
	// State is ready, joining, leaving or silent. A member is ready only once it holds all that it should.
	State  string `json:"state"`
	Shards int    `json:"shards"`
	// Lag is how many messages of all logs it has yet to apply.
	Lag uint64 `json:"lag"`
	// ReplicaBytes is what its JetStream replicas store, of the ReplicaBytesDue that they should.
	ReplicaBytes    uint64 `json:"replica_bytes"`
	ReplicaBytesDue uint64 `json:"replica_bytes_due"`
	// WaitingFor names the streams and copies that are not current.
	WaitingFor []string `json:"waiting_for,omitempty"`
}

// ClusterShard is a shard. The last is the control shard, which has no owner.
type ClusterShard struct {
	Shard string `json:"shard"`
	Owner string `json:"owner"`
	Epoch uint64 `json:"epoch"`
	Seq   uint64 `json:"seq"`
	// Lag and Problem are those of the answering member's copy.
	Lag     uint64 `json:"lag"`
	Problem string `json:"problem,omitempty"`
}

// Cluster describes the gateway's cluster. Outside one it fails with E_CONFLICT.
func (o *Operator) Cluster(ctx context.Context) (Cluster, error) {
	return fetch[Cluster](ctx, o.c, get("/cluster"))
}

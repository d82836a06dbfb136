package client

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
)

// Cluster is a cluster as one of its members sees it.
type Cluster struct {
	// Node is the name of the member that answered.
	Node   string         `json:"node"`
	Nodes  []ClusterNode  `json:"nodes"`
	Shards []ClusterShard `json:"shards"`
	// Problem says why that member cannot serve, such as that it reaches no majority. It is empty if it can.
	Problem string `json:"problem,omitempty"`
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
	// WaitingFor names the streams and copies that are not current, with commas between them.
	WaitingFor string `json:"waiting_for,omitempty"`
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

// Removal says how far the removal of a member has come.
type Removal struct {
	Done bool `json:"is_done"`
	// Step says in words what is going on.
	Step string `json:"step"`
	// Replicas is how many JetStream replicas the member still has.
	Replicas int `json:"replicas"`
	// MissingBytes is what the other members' replicas have yet to copy.
	MissingBytes uint64 `json:"missing_bytes"`
}

// RemoveMember moves a member's replicas to the others, and then takes it out of the cluster. The name is
// that in [Operator.Cluster]. It calls progress, unless that is nil, after each step. It fails with E_CONFLICT
// if the removal is not safe. After an interruption, call it again, on any member.
func (o *Operator) RemoveMember(ctx context.Context, name string, progress func(Removal)) error {
	if name == "" {
		return errors.New("the member's name is empty")
	}
	for {
		step, err := fetch[Removal](ctx, o.c, post("/cluster/members/"+url.PathEscape(name)+"/remove", nil))
		if err == nil && progress != nil {
			progress(step)
		}
		if err != nil || step.Done {
			return err
		}
		if !pause.For(ctx, time.Second/2) {
			return ctx.Err()
		}
	}
}

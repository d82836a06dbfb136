package cluster

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

const (
	// leastPayload fits a part of a record, and an object's chunk in base64.
	leastPayload = 1 << 20
	// rollCallTime is how long servers have to give their versions, since their number is not known.
	rollCallTime = 500 * time.Millisecond
)

// leastVersion is the first with direct gets in batches, by which a log is read.
var leastVersion = []int{2, 11}

// checkServers refuses an existing NATS cluster on which Tenon would not work. A server that is down is
// passed over, since a member must be able to start without it.
func checkServers(ctx context.Context, nc *nats.Conn, options []nats.Option) error {
	if err := checkConnection(nc); err != nil {
		return err
	}
	// Only a server's own greeting has its largest message. The pool's URLs come without credentials.
	urls := slices.Clone(nc.Opts.Servers)
	if own, err := url.Parse(nc.ConnectedUrl()); err == nil {
		for _, discovered := range nc.DiscoveredServers() {
			_, own.Host, _ = strings.Cut(discovered, "://")
			urls = append(urls, own.String())
		}
	}
	errs := make([]error, len(urls)+1)
	var checking sync.WaitGroup
	for i, address := range urls {
		checking.Go(func() {
			if other, err := nats.Connect(address, append(slices.Clip(options), nats.NoReconnect())...); err == nil {
				defer other.Close()
				errs[i] = checkConnection(other)
			}
		})
	}
	// Any account may ask this, and servers that take no clients answer too.
	ctx, cancel := context.WithTimeout(ctx, rollCallTime)
	defer cancel()
	gather(ctx, nc, "$SYS.REQ.ACCOUNT.PING.STATZ", server.AccountStatzOptions{IncludeUnused: true}, func(answer server.ServerAPIResponse) bool {
		if s := answer.Server; s != nil && s.JetStream && s.Cluster == nc.ConnectedClusterName() {
			errs[len(urls)] = checkVersion(s.Name, s.Version)
		}
		return errs[len(urls)] == nil
	})
	checking.Wait()
	return cmp.Or(errs...)
}

func checkConnection(nc *nats.Conn) error {
	name, version, most := nc.ConnectedServerName(), nc.ConnectedServerVersion(), nc.MaxPayload()
	if version == "" { // it has just gone
		return nil
	}
	if err := checkVersion(name, version); err != nil || most >= leastPayload {
		return err
	}
	return fmt.Errorf("the NATS server %s has a max_payload of %d bytes, and Tenon needs %d: raise it on every server", name, most, leastPayload)
}

func checkVersion(name, version string) error {
	var major, minor int
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil || slices.Compare([]int{major, minor}, leastVersion) < 0 {
		return fmt.Errorf("the NATS server %s has version %s, and Tenon needs %d.%d or later: upgrade every server", name, version, leastVersion[0], leastVersion[1])
	}
	return nil
}

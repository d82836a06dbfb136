package client

import (
	"context"

	"github.com/tenon-gateway/tenon/internal/checkup"
)

// Verification is what a check has found in a data directory whose database is sound.
type Verification = checkup.Result

// Verify has the gateway read its database and its folder of objects against their checksums, and
// mend the heads of audit logs. If the database is damaged, the error names the file, and the gateway
// stops; a member of a cluster rebuilds its copy.
func (o *Operator) Verify(ctx context.Context) (Verification, error) {
	return fetch[Verification](ctx, o.c, post("/verify", nil))
}

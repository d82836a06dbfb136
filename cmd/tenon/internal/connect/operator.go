package connect

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"time"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// Operate gives run the operator's client of the gateway in a data directory, for at most timeout
// unless that is 0. If the gateway does not answer, the error says what to try.
func Operate(ctx context.Context, dataDir string, timeout time.Duration, run func(context.Context, *client.Operator) error) error {
	dir, err := DataDir(dataDir)
	if err != nil {
		return err
	}
	if timeout != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	err = run(ctx, client.NewOperator(dir))
	e, unanswered := errors.AsType[*url.Error](err)
	if !unanswered {
		return err
	}
	err = fmt.Errorf("no answer from a gateway in %s: %w", dir, e.Err)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return hint.With(err, "run this as the user that runs `tenon serve`")
	case e.Timeout():
		return hint.With(err, "the request may still take effect; --timeout sets how long to wait")
	}
	return hint.With(err, "is `tenon serve` running on this machine? Give its --data")
}

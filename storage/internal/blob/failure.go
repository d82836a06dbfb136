package blob

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// Unavailable reports that a back end could not do action, unless err is nil.
func Unavailable(err error, action string) error {
	if err == nil {
		return nil
	}
	return fault.Unavailable.Wrap(err, "the object store could not "+action)
}

// ErrDamaged is in the chain of what Damaged returns.
var ErrDamaged = errors.New("damaged file")

// Damaged reports that what is stored under key is not what was put there.
func Damaged(key string, cause error) error {
	return fault.Unavailable.Wrap(fmt.Errorf("%w %w", ErrDamaged, cause),
		fmt.Sprintf("the object %.200q is damaged on the gateway's disk: store it again, or delete it", key))
}

// Checker is a body from Store.Get that can look for damage ahead of its reader.
type Checker interface {
	// Check returns the error that reading to the end would meet.
	Check(ctx context.Context) error
}

// Download is the body that Store.Get returns. It turns a back end's failures into fault.Unavailable.
type Download struct {
	From io.Reader
	io.Closer
}

func (d Download) Read(p []byte) (int, error) {
	n, err := d.From.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = Unavailable(err, "read the object")
	}
	return n, err
}

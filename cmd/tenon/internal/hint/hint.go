// Package hint attaches the user's next step to an error.
package hint

import (
	"errors"
	"fmt"
)

type hinted struct {
	error
	hint string
}

func (h hinted) Unwrap() error { return h.error }

// With returns err with a hint, for code that knows the next step better than the error's kind
// would tell. The hint is no part of the error's text.
func With(err error, format string, args ...any) error {
	return hinted{err, fmt.Sprintf(format, args...)}
}

// Of returns the outermost hint in err, if it has one.
func Of(err error) (string, bool) {
	h, ok := errors.AsType[hinted](err)
	return h.hint, ok
}

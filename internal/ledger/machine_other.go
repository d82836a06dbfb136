//go:build !unix

package ledger

import "math"

func descriptorLimit() int { return math.MaxInt32 }

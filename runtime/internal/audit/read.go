package audit

import (
	"fmt"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/storage"
)

// pageBytes ends a page early when its rows are large.
const pageBytes = 4 << 20

// Rows returns up to limit rows that follow the row numbered after, oldest first, including every
// row submitted before the call. If there are more, next is the seq of the last one returned.
func (c *Chains) Rows(l Log, after int64, limit int) (rows []chain.Row, next int64, err error) {
	if err := c.tenant.Store().Flush(); err != nil {
		return nil, 0, err
	}
	anchor, err := c.stored(l, chain.Anchor)
	if err != nil {
		return nil, 0, err
	}
	after = max(after, anchor.Seq) // spares the scan a walk over deleted keys
	rows = []chain.Row{}
	for size := 0; ; {
		segments, err := c.tables[l].List("", segmentKey(after), 32)
		if err != nil {
			return nil, 0, err
		}
		if len(segments) == 0 {
			return rows, 0, nil
		}
		for _, segment := range segments {
			if segment.Key == storage.JournalHead {
				return rows, 0, nil
			}
			found, first, err := readSegment(c.tenant.ID(), segment)
			if err != nil {
				return nil, 0, fmt.Errorf("log %s after row %d: %w", l, after, err)
			}
			for i, row := range found {
				if seq := first + int64(i); seq > after {
					if len(rows) == limit || size > pageBytes {
						return rows, after, nil
					}
					rows, size, after = append(rows, row), size+len(row.PayloadJSON), seq
				}
			}
			after = max(after, first+int64(len(found))-1)
		}
	}
}

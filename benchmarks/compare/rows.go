package main

import (
	"fmt"
	"slices"
	"strings"
)

const (
	connections = 64
	memoryRow   = "memory"
)

// work is what wrk sends. Rows with the same work share one measurement of workerd.
type work struct {
	tool   string
	actors int // 0 calls a new actor each time
}

type row struct {
	name, title string
	work        work
	goGuest     bool
}

var allRows = []row{
	{"read", "Read, 64 actors, C guest", work{"get", 64}, false},
	{"write", "Increment, 64 actors, C guest", work{"increment", 64}, false},
	{"go-read", "Read, 64 actors, Go guest", work{"get", 64}, true},
	{"go-write", "Increment, 64 actors, Go guest", work{"increment", 64}, true},
	{"hot", "Increment, one hot actor, C guest", work{"increment", 1}, false},
	{"new", "First write to a new actor, C guest", work{"increment", 0}, false},
	{name: memoryRow},
}

func rowNames() string {
	var names []string
	for _, r := range allRows {
		names = append(names, r.name)
	}
	return strings.Join(names, ", ")
}

// selectRows returns the rows in a list with commas, or all of them for an empty one.
func selectRows(list string) ([]row, error) {
	if list == "" {
		return allRows, nil
	}
	var rows []row
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(allRows, func(r row) bool { return r.name == strings.TrimSpace(name) })
		if i < 0 {
			return nil, fmt.Errorf("there is no row %q; the rows are %s", name, rowNames())
		}
		if !slices.Contains(rows, allRows[i]) {
			rows = append(rows, allRows[i])
		}
	}
	return rows, nil
}

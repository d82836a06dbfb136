package devices_test

import (
	"fmt"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestOnly32ReportsWaitForABusyNode(t *testing.T) {
	t.Parallel()
	const most, sent = 32, 40
	a := Start(t).SignUp().WithProbe()
	d := a.NewDevice()
	l := d.Connect()
	report := func(n int) { l.Send(Object{"type": "report", "id": fmt.Sprint(n), "reported": Object{"n": n}}) }

	// The event holds the node until its command is answered, which comes behind all the reports.
	call := Async(1, func(int) *Reply { return a.Run(d.Node, Step{"device_command", "1", 0, nil}) })
	command := l.Next("command")
	for n := range sent {
		report(n)
	}
	l.Send(Object{"type": "reply", "id": command.ID, "payload": "done"})
	for range sent - most {
		Equal(t, "a report too many", l.Next("error").Code, string(fault.Overloaded))
	}
	Equal(t, "the answer", (<-call).Last(), Found(`"done"`))
	for range most {
		l.Next("reported")
	}

	report(sent)
	last := l.Next("reported")
	Equal(t, "the next report to be answered", last.ID, fmt.Sprint(sent))
	Equal(t, "changes of the shadow", last.Shadow.Version, l.First.Version+most+1)
}

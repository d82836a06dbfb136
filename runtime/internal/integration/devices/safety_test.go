package devices_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

func hashOf(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }

func setDesired(by string) Step {
	return Step{"shadow_patch", `{"desired":{"by":"` + by + `"}}`, -1, nil}
}

func TestEachChangeOfDesiredLeavesARow(t *testing.T) {
	t.Parallel()
	parent := Start(t).SignUp()
	a := parent.Enrol(false).WithProbe()
	d := a.NewDevice()
	l, rows := d.Connect(), 0
	moved := func(via string, jti any) Object {
		t.Helper()
		heard, all := l.Next("shadow").Shadow, a.PayloadsOf("safety", "desired_changed")
		rows++
		Equal(t, "rows after "+via, len(all), rows)
		row := all[rows-1]
		Equal(t, "the row", fmt.Sprintln(row["via"], row["jti"], row["node"], row["shadow_version"], row["desired_sha256"]),
			fmt.Sprintln(via, jti, d.Node, heard.Version, hashOf(string(heard.Desired))))
		return row
	}

	writer := a.Mint("shadow:write")
	writer.Do("PATCH", d.Path("/shadow"), `{"desired":{"by":"route"}}`).OK()
	moved("patch", writer.JTI())

	// None of these moves the device.
	a.Do("PATCH", d.Path("/shadow"), `{"reported":{"a":1}}`).OK()
	a.Do("PATCH", d.Path("/shadow"), `{"desired":{"a":1}}`, "If-Match", `"9"`).Fails(fault.Conflict)
	a.Run(d.Node, setDesired("failure"), Step{"end", 1, "no"}).Fails(fault.ToolFailed)
	a.Do("DELETE", "/nodes/other/shadow", nil).Want(http.StatusNoContent)

	a.Run(d.Node, setDesired("first"), setDesired("tool")).OK()
	Equal(t, "tool", moved("tool", a.JTI())["tool"], "run")
	a.Run("other", Step{"actor_call", d.Node, "run", ToJSON(Script(setDesired("another node"))), nil}).OK()
	moved("tool", a.JTI())
	a.Run(d.Node, On("alarm", setDesired("alarm")), Step{"alarm_set", 1}).OK()
	moved("alarm", nil)
	a.Visit(d.Node).Tell(setDesired("socket"))
	moved("socket", a.JTI())

	var exchanged struct{ Token, JTI string }
	parent.Do("POST", "/tokens", Object{"sub": "s", "context_tenant": a.ID, "scopes": []string{"t:" + a.ID.String() + ":shadow:*"}}).Into(&exchanged)
	a.Bearing(exchanged.Token).Do("PATCH", d.Path("/shadow"), `{"desired":{"by":"parent"}}`).OK()
	Equal(t, "act", moved("patch", exchanged.JTI)["act"], any(parent.ID.String()))

	elsewhere := Start(t).LogIn(a.Key)
	elsewhere.Do("POST", "/import", a.Do("GET", "/export", nil).OK().Body).OK()
	imported := elsewhere.PayloadsOf("safety", "desired_changed")
	Equal(t, "rows of the import", len(imported), 1)
	Equal(t, "the row", fmt.Sprintln(imported[0]["via"], imported[0]["jti"], imported[0]["desired_sha256"]),
		fmt.Sprintln("import", elsewhere.JTI(), hashOf(`{"by":"parent"}`)))

	a.Do("DELETE", d.Path("/shadow"), nil).Want(http.StatusNoContent)
	moved("delete", a.JTI())
}

func TestACommandsRowOutlastsItsEvent(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	d, script := a.NewDevice(), Script(Step{"device_command", `{"open":true}`, 0, nil}, Step{"end", 1, "no"})
	a.Call(d.Node, "run", script).Fails(fault.NodeOffline)
	l := d.Connect()
	call := Async(1, func(int) *Reply { return a.Call(d.Node, "act", script) })
	l.Send(Object{"type": "reply", "id": l.Next("command").ID})
	(<-call).Fails(fault.ToolFailed)

	Equal(t, "rows", EventTypesOf(a.Audit("safety")), "device_commanded actuation_allowed device_commanded")
	Equal(t, "the decision's jti", a.PayloadsOf("safety", "actuation_allowed")[0]["jti"], any(a.JTI()))
	for i, row := range a.PayloadsOf("safety", "device_commanded") {
		Equal(t, "the row", fmt.Sprintln(row["online"], row["jti"], row["command_sha256"]), fmt.Sprintln(i == 1, a.JTI(), hashOf(`{"open":true}`)))
	}
}

// safetyFailure fails each write to a safety log while it is set.
type safetyFailure struct {
	storage.Log
	isSet atomic.Bool
}

func (l *safetyFailure) Append(writes []storage.Write) error {
	for _, w := range writes {
		if l.isSet.Load() && strings.Contains(w.Key, ":audit:safety:") {
			return errors.New("the disk failed")
		}
	}
	return l.Log.Append(writes)
}

func TestADeviceHearsNothingWhoseRowIsLost(t *testing.T) {
	t.Parallel()
	log := new(safetyFailure)
	g := Start(t, Quietly, func(c *Config) {
		c.WrapLog = func(local storage.Log) storage.Log { log.Log = local; return log }
	})
	a := g.SignUp().WithProbe()
	d := a.NewDevice()
	for _, move := range []func(){
		func() { a.Do("PATCH", d.Path("/shadow"), `{"desired":{"by":"lost"}}`).Fails(fault.Unavailable) },
		func() { a.Run(d.Node, setDesired("lost")).Fails(fault.Unavailable) },
		func() { a.Run(d.Node, Step{"device_command", `"lost"`, 10, nil}) },
	} {
		l := d.Connect()
		log.isSet.Store(true)
		move()
		log.isSet.Store(false)
		Eventually(t, "storage is back", func() bool {
			return a.Do("PATCH", d.Path("/shadow"), `{"desired":{"by":"kept"}}`).Status == http.StatusOK
		})
		if _, next, err := l.WS.ReadMessage(); err == nil && !bytes.Contains(next, []byte("kept")) { // or the link has ended
			t.Errorf("the device heard %s", next)
		}
	}
}

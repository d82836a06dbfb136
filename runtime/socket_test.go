package runtime_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/fasthttp/websocket"

	"github.com/tenon-gateway/tenon/internal/fault"
)

func TestSocketEvents(t *testing.T) {
	t.Parallel()
	g := start(t)
	a := g.signUp().withProbe()
	a.run("n", on("open", step{"input", nil}, step{"context", 3, nil}, step{"socket_attach", thisSocket, "ann"}, step{"reply"}),
		on("message", step{"input", nil}, step{"event_number", 1}, step{"socket_send", thisSocket, lastOut, lastN}),
		on("close", step{"input", nil}, step{"event_number", 2}, step{"socket_attachment", thisSocket, nil},
			step{"socket_list", "", nil}, sendBack("late"), step{"note", inState, "closed"})).ok()

	v, r := a.mint("tools:invoke").knock("me", "/nodes/n/socket?name=a%20b")
	r.want(http.StatusSwitchingProtocols)
	opened := parseReport(t, []byte(v.next()))
	equal(t, "input of open", opened[0].out, `{"name":"a b"}`)
	equal(t, "subject", opened[1].out, "test")
	for kind, sent := range map[int]string{websocket.TextMessage: "héllo", websocket.BinaryMessage: "\xff\x00"} {
		check(t, v.WriteMessage(kind, []byte(sent)))
		gotKind, got, err := v.read()
		check(t, err)
		equal(t, "echo", string(got), sent)
		equal(t, "kind of the echo", gotKind, kind)
	}
	check(t, v.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(4000, "bye")))
	v.isClosed(4000, "")
	equal(t, "what close saw", [5]result(a.noted("n", "closed")), [5]result{found("bye"), {n: 4000}, found("ann"), {}, {n: rcNotFound}})
	g.awaitSockets(0)
	for name, rows := range map[string]int{"socket_opened": 1, "socket_message": 2, "socket_closed": 1} {
		equal(t, name+" rows", strings.Count(toJSON(a.audit("invocation")), name), rows)
	}

	a.run("shut", on("open", step{"end", 1, "the room is full"}), on("close", step{"count"})).ok()
	a.refused("/nodes/shut/socket").fails(fault.ToolFailed, "the room is full")
	equal(t, "after a refusal", [2]result(a.run("shut", step{"socket_list", "", nil}, step{"count"}).results()), [2]result{{}, {n: 1}})
}

func TestSocketsInARoom(t *testing.T) {
	t.Parallel()
	a := start(t).signUp().withProbe()
	red, blue, elsewhere := a.visit("n"), a.visit("n"), a.visit("m")
	red.ask(step{"socket_tag", thisSocket, "red"})
	redID := red.id()

	equal(t, "list", a.run("n", step{"socket_list", "red", nil}).last().out, string(binary.LittleEndian.AppendUint64(nil, uint64(redID))))
	equal(t, "readers", [2]result(a.run("n", sendAll("red", "to red"), sendAll("", "to all")).results()), [2]result{{n: 1}, {n: 2}})
	red.hears("to red", "to all")
	blue.hears("to all")
	blue.ask(step{"socket_broadcast", "", thisSocket, "to others", 0})
	red.hears("to others")
	equal(t, "a send from another node", elsewhere.ask(step{"socket_send", redID, "x", 0})[0].n, rcNotFound)
	equal(t, "a read_only tool's send", a.call("n", "look", script(sendAll("", "x"))).last().n, rcDenied)

	for _, failure := range []step{{"end", 1, "no"}, {"trap"}} {
		blue.tell(sendAll("", "never"), step{"socket_tag", thisSocket, "red"}, step{"socket_attach", thisSocket, "x"},
			step{"socket_close", redID, 1000, ""}, failure)
		got := blue.ask(step{"socket_attachment", thisSocket, nil}, sendAll("red", "still here"))
		equal(t, "after a failed event", [2]result(got), [2]result{{}, {n: 1}})
		red.hears("still here")
	}

	for i := range 100 {
		blue.tell(sendAll("red", strconv.Itoa(2*i)), sendAll("red", strconv.Itoa(2*i+1)))
	}
	blue.tell(step{"socket_close", redID, 4001, "enough"}, sendAll("red", "too late"))
	for i := range 200 {
		red.hears(strconv.Itoa(i))
	}
	red.isClosed(4001, "enough")

	a.upload(newPlugin("second", fixture("probe")).with("capabilities", []string{"sockets"})).ok()
	equal(t, "another plugin's readers", a.call("n", "second", script(sendAll("", "x"))).last().n, 0)
	a.refused("/nodes/n/socket").fails(fault.BadRequest, "?plugin=")
	a.refused("/nodes/n/socket?plugin=third").fails(fault.NotFound, "third")
	v, r := a.knock("me", "/nodes/n/socket?plugin=second")
	r.want(http.StatusSwitchingProtocols)
	equal(t, "the second plugin's sockets", v.ask(step{"socket_list", "", nil})[0].n, 8)
}

func TestFramesWaitForTheSyncTheyRestOn(t *testing.T) {
	t.Parallel()
	for name, fails := range map[string]bool{"synced": false, "failed": true} {
		t.Run(name, func(t *testing.T) {
			g, s := startStalling(t)
			a := g.signUp().withProbe()
			writer, reader, marked := a.visit("n"), a.visit("n"), a.visit("n")
			id := marked.id()
			writer.tell(step{"kv_put", inState, "held", "1", 0}, step{"socket_attach", id, "x"}, step{"socket_broadcast", "", id, "stored", 0})
			eventually(t, "the sync starts", s.reached.Load)
			if !fails {
				s.ending <- nil
				writer.hears("stored")
				reader.hears("stored")
				equal(t, "attachment", marked.ask(step{"socket_attachment", thisSocket, nil})[0], found("x"))
				return
			}
			a.run("m", step{"sleep", 50}).ok() // long enough for an early frame to arrive
			s.ending <- func(func() error) error { return errors.New("disk trouble") }
			reader.isClosed(1011, "storage is unavailable")
			marked.isClosed(1011, "storage is unavailable")
			if _, data, err := writer.read(); !websocket.IsCloseError(err, 1011, 1013) {
				t.Errorf("the writer got %q and %v", data, err)
			}
		})
	}
}

func TestIdleSocketsHoldNothingAndOutliveEvictionAndUpgrades(t *testing.T) {
	t.Parallel()
	g := start(t, limit("idle-timeout", "10ms"))
	a := g.signUp().withProbe()
	a.onEvery("open", step{"count"}, step{"socket_tag", thisSocket, "t"}, step{"socket_attach", thisSocket, "kept"})
	var pair [2]*visitor
	var opening sync.WaitGroup
	for i := range pair {
		opening.Go(func() { pair[i], _ = a.knock("me", "/nodes/cold/socket") })
	}
	opening.Wait()
	inside := a.inside()
	for round := range int64(2) {
		eventually(t, "all is dropped", func() bool { return g.Engine().ActorCount() == 0 && inside.InstanceMemory() == 0 })
		equal(t, "open sockets", g.Sockets().Count(), 2)
		got := pair[0].ask(step{"count"}, step{"socket_attachment", thisSocket, nil}, step{"socket_broadcast", "t", thisSocket, "awake", 0})
		equal(t, "results", [3]result(got), [3]result{{n: 3 + round}, found("kept"), {n: 1}})
		pair[1].hears("awake")
		a.upload(probe().at(2 + round)).ok()
	}

	a.upload(probe().at(9).with("capabilities", []string{"state"})).ok()
	pair[0].tell()
	pair[0].isClosed(1008, "no longer has the capability")
	a.do("DELETE", "/plugins/probe", nil).want(http.StatusNoContent)
	pair[1].tell()
	pair[1].isClosed(1008, "E_NOT_FOUND")
}

func TestSocketHandshakes(t *testing.T) {
	t.Parallel()
	g := start(t)
	a := g.signUp()
	a.refused("/nodes/n/socket").fails(fault.NotFound, "sockets")
	a.withProbe().do("GET", "/nodes/n/socket", nil).fails(fault.BadRequest, "WebSocket handshake")

	const path = "/v1/tenants/me/nodes/n/socket"
	v, r := g.handshake(path, http.Header{"Origin": {"https://app.test"}}, "tenon", "bearer."+a.token)
	r.want(http.StatusSwitchingProtocols)
	equal(t, "protocol", v.Subprotocol(), "tenon")
	equal(t, "the reply repeats the token", strings.Contains(toJSON(r.header), a.token), false)
	equal(t, "count", v.ask(step{"count"})[0].n, 1)

	_, r = g.handshake(path, nil, "tenon", "bearer.wrong")
	r.fails(fault.Unauthenticated)
	_, r = g.handshake(path+"?token="+a.token, nil)
	r.fails(fault.Unauthenticated)
	g.do("GET", "/v1/tenants/me/kv/socket", nil, "Sec-WebSocket-Protocol", "bearer."+a.token).fails(fault.Unauthenticated)
	equal(t, "open sockets", g.Sockets().Count(), 1)
}

func TestASocketEndsWithItsToken(t *testing.T) {
	t.Parallel()
	g := start(t)
	a := g.signUp().withProbe()
	child, minted := a.enrol(false).withProbe(), a.mint("tools:invoke")
	stays, revoked, suspended := a.visit("n"), minted.visit("n"), child.visit("n")
	var issued struct{ Token string }
	a.do("POST", "/tokens", object{"sub": "s", "scopes": []string{"t:" + a.id.String() + ":tools:invoke"}, "ttl_seconds": 4}).into(&issued)
	expiring := (&tenant{g, a.key, a.id, issued.Token}).visit("m")

	a.revoke(minted.jti())
	a.run("n", sendAll("", "members only")).ok()
	revoked.isClosed(1008, "E_UNAUTHENTICATED")
	stays.hears("members only")
	a.do("PATCH", child.asMember(), object{"status": "suspended"}).ok()
	suspended.isClosed(1008, "E_TENANT_INACTIVE")
	expiring.isClosed(1008, "expired")
	g.awaitSockets(1)
}

func TestASlowReaderIsDroppedAlone(t *testing.T) {
	t.Parallel()
	g := start(t, limit("max-message", "64KiB"), limit("max-socket-buffer", "1MiB"))
	a := g.signUp().withProbe()
	a.run("n", on("close", step{"event_number", 2}, step{"input", nil}, step{"note", inState, "closed"})).ok()
	a.do("PUT", "/kv/big", strings.Repeat("x", 60_000)).want(http.StatusNoContent)
	_, fast := a.visit("n"), a.visit("n")
	flood := append([]step{{"kv_get", inKV, "big", nil}}, slices.Repeat([]step{{"socket_broadcast", "", 0, lastOut, 0}}, 8)...)
	for round, readers := 0, int64(2); readers == 2; round++ {
		if round == 500 {
			t.Fatal("the slow reader is still there")
		}
		readers = a.run("n", flood...).last().n
		for range 8 {
			equal(t, "length", len(fast.next()), 60_000)
		}
	}
	equal(t, "what close saw", [2]result(a.noted("n", "closed")), [2]result{{n: 1008}, found("the reader is too slow")})
	g.awaitSockets(1)
}

func TestSocketLimits(t *testing.T) {
	t.Parallel()
	g := start(t, limit("max-sockets", "2"), limit("max-message", "4KiB"))
	a := g.signUp().withProbe()
	child := a.enrol(false).withProbe()
	v, w := a.visit("n"), child.visit("n")
	a.refused("/nodes/m/socket").fails(fault.QuotaExceeded, "2 open sockets")
	g.signUp().withProbe().visit("n")

	id := v.id()
	for _, c := range []struct {
		step
		want int64
	}{
		{step{"socket_send", id, strings.Repeat("x", 4097), 0}, rcTooLarge},
		{step{"socket_attach", id, strings.Repeat("x", 2048)}, 0},
		{step{"socket_attach", id, strings.Repeat("x", 2049)}, rcTooLarge},
		{step{"socket_tag", id, strings.Repeat("x", 257)}, rcTooLarge},
		{step{"socket_tag", id, ""}, rcInvalid},
		{step{"socket_close", id, 1006, ""}, rcInvalid},
		{step{"socket_close", id, 1000, strings.Repeat("x", 124)}, rcInvalid},
	} {
		equal(t, fmt.Sprintf("%.20v", c.step), a.run("n", c.step).last().n, c.want)
	}
	for i := range 11 {
		equal(t, "the tag is refused", v.ask(step{"socket_tag", id, strconv.Itoa(i)})[0].n == rcTooLarge, i == 10)
	}

	check(t, v.WriteMessage(websocket.BinaryMessage, make([]byte, 4097)))
	v.isClosed(1009, "E_TOO_LARGE")
	check(t, w.WriteMessage(websocket.TextMessage, []byte{0xff}))
	w.isClosed(1008, "UTF-8")
	g.awaitSockets(1)
	a.visit("m")
}

func TestMessagesOverTheRateLimitAreHeldBackNotLost(t *testing.T) {
	t.Parallel()
	v := start(t, limit("node-rate-limit", "20")).signUp().withProbe().visit("n")
	for range 30 {
		v.tell(step{"count"})
	}
	equal(t, "count", v.ask(step{"count"})[0].n, 31)
}

// TestMain finds any goroutine that is left.
func TestAShutdownRunsEveryCloseEventEvenPastAFullMailbox(t *testing.T) {
	t.Parallel()
	g := start(t, limit("max-mailbox", "1"))
	a := g.signUp().withProbe()
	a.run("n", on("close", step{"sleep", 5}, step{"count"})).ok()
	var all []*visitor
	for range 8 {
		all = append(all, a.visit("n"))
	}
	var stopping sync.WaitGroup
	stopping.Go(g.stop)
	defer stopping.Wait()
	for _, v := range all {
		v.isClosed(1001, "shutting down")
	}
	stopping.Wait()
	g.restart()
	equal(t, "close events", a.do("GET", "/nodes/n/state/probe/count", nil).ok().text(), "8")
}

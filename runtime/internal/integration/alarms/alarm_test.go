package alarms_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

func awaitNoAlarms(a *Tenant) {
	a.G.T.Helper()
	Eventually(a.G.T, "no alarm is pending", func() bool { return a.G.IndexedAlarms(a) == 0 })
}

func TestAnAlarmIsPartOfItsEventsTransaction(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp().WithProbe()
	a.OnEvery("alarm", Step{"count"})
	pending := func() int64 { return a.Run("n", Step{"alarm_get"}).Last().N }

	a.Run("n", RingNow, Step{"end", 1, "no"}).Fails(fault.ToolFailed)
	Equal(t, "after a failed set", pending(), RCNotFound)
	Equal(t, "within the event", a.Run("n", RingNow, Step{"alarm_set", FarFuture}, Step{"alarm_get"}).Last().N, FarFuture)
	a.Run("n", Step{"alarm_delete"}, Step{"trap"}).Fails(fault.ToolCrashed)
	Equal(t, "after a failed delete", pending(), FarFuture)
	a.Run("n", Step{"alarm_set", FarFuture + 1}, Step{"kv_clear", InState}).OK()
	Equal(t, "after a replacement and a clear", pending(), FarFuture+1)
	Equal(t, "alarms", g.IndexedAlarms(a), 1)
	Equal(t, "a time in microseconds", a.Run("n", Step{"alarm_set", time.Now().UnixMicro()}).Last().N, RCInvalid)

	second := Probe().With("tools", []Object{Tool("second", "reversible")})
	second.Name = "second"
	a.Upload(second).OK()
	Equal(t, "another plugin's", a.Call("n", "second", Script(Step{"alarm_get"})).Last().N, RCNotFound)
	Equal(t, "another node's", a.Run("m", Step{"alarm_get"}).Last().N, RCNotFound)

	a.Run("n", Step{"alarm_delete"}).OK()
	Equal(t, "alarms after a delete", g.IndexedAlarms(a), 0)
	Equal(t, "runs", a.CountAt("n"), 0)
}

func TestAnAlarmWakesAnEvictedActorAndIsNotEarly(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("idle-timeout", "10ms"))
	a := g.SignUp().WithProbe()
	at := time.Now().Add(time.Second).UnixMilli()
	set := a.Run("n", On("alarm", Step{"now"}, Step{"event_number", AlarmTimeField}, Step{"alarm_get"}, Step{"count"}, Step{"note", InState, "rang"}),
		Step{"alarm_set", at}, Step{"alarm_get"}).Last().N
	Eventually(t, "the actor is evicted", func() bool { return g.Engine.ActorCount() == 0 })
	awaitNoAlarms(a)
	got := a.Noted("n", "rang")
	Equal(t, "it ran at its time or later", got[0].N >= at, true)
	Equal(t, "its time", got[1].N, set)
	Equal(t, "the alarm, seen by its handler", got[2].N, RCNotFound)
	Equal(t, "runs", a.CountAt("n"), 1)
}

func TestAnAlarmThatFellDueWhileStoppedFiresWithNoRequest(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp().WithProbe()
	at := time.Now().Add(2 * time.Second)
	a.Run("n", On("alarm", Step{"count"}), Step{"alarm_set", at.UnixMilli()}).OK()
	a.Run("later", Step{"alarm_set", FarFuture}).OK()
	g.Stop()
	time.Sleep(time.Until(at))
	g.Restart()
	Eventually(t, "only the later alarm is left", func() bool { return g.IndexedAlarms(a) == 1 })
	Equal(t, "runs", a.CountAt("n"), 1)
}

func TestAnAlarmHandlerMayClearEverythingOrSetTheNext(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp().WithProbe()
	a.Run("once", Step{"count"}, On("alarm", Step{"kv_clear", InState}), RingNow).OK()
	awaitNoAlarms(a)
	Equal(t, "runs", len(a.PayloadsOf("invocation", "alarm_fired")), 1)
	Equal(t, "state", a.Run("once", Step{"kv_list", InState, "", "", 10, nil}).Last().N, 0)
	Equal(t, "alarm", a.Run("once", Step{"alarm_get"}).Last().N, RCNotFound)

	a.Run("again", On("alarm", Step{"count"}, RingNow), RingNow).OK()
	Eventually(t, "it has run 50 times", func() bool { return a.CountAt("again") >= 50 })
	a.Run("again", Step{"alarm_delete"}).OK()
	Equal(t, "alarms", g.IndexedAlarms(a), 0)
}

func TestAFailingAlarmIsRetriedSixTimesAndThenGivenUp(t *testing.T) {
	t.Parallel()
	const backoff = 10 * time.Millisecond
	a := Start(t, AlarmBackoff(backoff)).SignUp().WithProbe()
	retries := Step{"event_number", RetriesField}
	a.Run("flaky", On("alarm", Step{"count"}, retries, Step{"need", LastN, 3}, Step{"note", InState, "rang"}), RingNow).OK()
	Equal(t, "retries", a.Noted("flaky", "rang")[1].N, 3)
	Equal(t, "count, without the failed tries", a.CountAt("flaky"), 1)

	began := time.Now()
	a.Run("broken", On("alarm", Step{"count"}, Step{"alarm_set", FarFuture}, Step{"trap"}), RingNow).OK()
	awaitNoAlarms(a)
	Equal(t, "the waits doubled", time.Since(began) >= 63*(backoff-time.Millisecond), true)
	Equal(t, "tries of both", len(a.PayloadsOf("invocation", "alarm_fired")), 4+7)
	Equal(t, "count", a.CountAt("broken"), 0)
	rows := a.PayloadsOf("plugin", "alarm_abandoned")
	Equal(t, "alarms given up", len(rows), 1)
	Equal(t, "row", fmt.Sprintln(rows[0]["node"], rows[0]["retries"], rows[0]["outcome"]), "broken 6 E_TOOL_CRASHED\n")
}

func TestARetrySurvivesARestartAndYieldsToANewAlarm(t *testing.T) {
	t.Parallel()
	g := Start(t, AlarmBackoff(time.Hour))
	a := g.SignUp().WithProbe()
	set := a.Run("n", On("alarm", Step{"trap"}), RingNow, Step{"alarm_get"}).Last().N
	Eventually(t, "it has failed", func() bool { return len(a.PayloadsOf("invocation", "alarm_fired")) == 1 })
	g.Restart()
	Equal(t, "the alarm", a.Run("n", Step{"alarm_get"}).Last().N, set)
	a.Run("n", On("alarm", Step{"event_number", RetriesField}, Step{"note", InState, "rang"}), RingNow).OK()
	Equal(t, "retries", a.Noted("n", "rang")[0].N, 0)
	Equal(t, "alarms", g.IndexedAlarms(a), 0)
}

func TestTheAlarmOfADeletedPluginIsGivenUpAtOnce(t *testing.T) {
	t.Parallel()
	a := Start(t, AlarmBackoff(time.Hour)).SignUp().WithProbe()
	holder := Async(1, func(int) *Reply { return a.Run("n", RingNow, Step{"object_put", "started", ""}, Step{"await", "go"}) })
	a.AwaitObject("started")
	a.Do("DELETE", "/plugins/probe", nil).Want(http.StatusNoContent)
	a.Raise("go")
	(<-holder).OK()
	awaitNoAlarms(a)
	Equal(t, "outcome", a.PayloadsOf("plugin", "alarm_abandoned")[0]["outcome"], any(string(fault.NotFound)))
}

func TestAlarmsWaitOutASuspension(t *testing.T) {
	t.Parallel()
	g := Start(t, AlarmBackoff(time.Millisecond))
	parent := g.SignUp().WithProbe()
	a := parent.Enrol(false).WithProbe()
	a.Run("n", On("alarm", Step{"object_put", "started", ""}, Step{"await", "go"},
		Step{"event_number", RetriesField}, Step{"note", InState, "rang"}), RingNow).OK()
	a.AwaitObject("started")
	data := a.Inside().Tenant.Data
	parent.PutInStatus(a, "suspended").OK()
	var raise storage.Txn // the routes are closed to a suspended tenant
	raise.Begin(data)
	Check(t, raise.Open(data.KV()).Put([]byte("go"), []byte("1"), 0))
	Check(t, raise.Commit())

	parent.Run("n", Step{"alarm_set", time.Now().Add(300 * time.Millisecond).UnixMilli()}).OK()
	awaitNoAlarms(parent)
	Equal(t, "alarms while suspended", g.IndexedAlarms(a), 1)
	parent.PutInStatus(a, "active").OK()
	Equal(t, "retries", a.Noted("n", "rang")[2].N, 0)
}

func TestAnAlarmAgreesWithTheDiskAfterAFailedSync(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		setter, handler []Step
		landed          bool
		runs            int
	}{
		"set, lost":       {setter: []Step{WriteHeld}},
		"set, landed":     {setter: []Step{WriteHeld}, landed: true, runs: 1},
		"handled, lost":   {handler: []Step{WriteHeld}, runs: 1},
		"handled, landed": {handler: []Step{WriteHeld}, landed: true, runs: 1},
	} {
		t.Run(name, func(t *testing.T) {
			g, s := StartStalling(t)
			a := g.SignUp().WithProbe()
			a.OnEvery("alarm", append(c.handler, Step{"count"})...)
			set := Async(1, func(int) *Reply { return a.Run("n", append(c.setter, RingNow)...) })
			s.FailSync(g, c.landed)
			Equal(t, "the alarm was acknowledged", (<-set).Status == http.StatusOK, c.setter == nil)
			awaitNoAlarms(a)
			Equal(t, "runs that committed", a.CountAt("n"), c.runs)
		})
	}
}

func TestATenantsBacklogOfAlarmsHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	const backlog = 150 // more than may run at once
	g := Start(t)
	a, b := g.SignUp().WithProbe(), g.SignUp().WithProbe()
	a.OnEvery("alarm", Step{"object_put", "started", ""}, Step{"actor_call", "gate", "look", ToJSON(Script(Step{"await", "go"})), nil}, Step{"count"})
	sets := Async(backlog, func(i int) *Reply { return a.Run(fmt.Sprint("n", i), RingNow) })
	for range backlog {
		(<-sets).OK()
	}
	a.AwaitObject("started")
	b.Run("n", On("alarm", Step{"count"}), RingNow).OK()
	awaitNoAlarms(b)
	Equal(t, "the other tenant's runs", b.CountAt("n"), 1)
	Equal(t, "the backlog", g.IndexedAlarms(a), backlog)

	a.Raise("go")
	awaitNoAlarms(a)
	for i := range backlog {
		Equal(t, "runs", a.CountAt(fmt.Sprint("n", i)), 1)
	}
}

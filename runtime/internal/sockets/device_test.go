package sockets

import (
	"log/slog"
	"testing"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
)

func TestPanicInAReportEndsOnlyItsLink(t *testing.T) {
	d := &devicePeer{Link: &Link{
		engine: &engine.Engine{Log: slog.New(slog.DiscardHandler)},
		socket: actors.NewHub(nil, nil).NewSocket(id.Node{}, id.Name{}),
	}}
	if err := d.inTurn("", func() error { panic("a bug") }); err != nil {
		t.Fatal(err)
	}
	d.reporting.Wait()
	if code, _ := d.socket.Ended(); code != actors.CloseInternal {
		t.Errorf("the link ended with code %d, want %d", code, actors.CloseInternal)
	}
}

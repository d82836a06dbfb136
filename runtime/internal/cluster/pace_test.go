package cluster

import (
	"context"
	"errors"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tenon-gateway/tenon/storage"
)

func TestTransfersShareOnePace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p pace
		for range 2 {
			time.Sleep(time.Hour) // which saves nothing up
			began := time.Now()
			var transfers sync.WaitGroup
			for range 3 {
				transfers.Go(func() {
					for range transferRate / partSize {
						_ = p.wait(t.Context(), partSize)
					}
				})
			}
			transfers.Wait()
			if took := time.Since(began); took.Round(100*time.Millisecond) != 3*time.Second {
				t.Errorf("three transfers of a second each took %v", took)
			}
		}
	})
}

func TestUploadsAndDownloadsWaitTheirTurn(t *testing.T) {
	t.Parallel()
	m, _ := serveJetStream(t, &server.Options{})
	roundTrip(t, m, 1, func() {})
	m.pace.next = time.Now().Add(time.Hour)
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	var uploading sync.WaitGroup
	defer uploading.Wait()
	uploading.Go(func() {
		if _, err := m.upload(ctx, "other", alwaysWanted, func(func([]storage.Write) error) error { return nil }); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("an upload ended with %v", err)
		}
	})
	d, err := m.download(ctx, "o", alwaysWanted)
	if err == nil {
		_, err = io.Copy(io.Discard, d)
	}
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a download ended with %v", err)
	}
}

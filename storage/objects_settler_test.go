package storage

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/internal/testenv/s3test"
	"github.com/tenon-gateway/tenon/storage/internal/blob/folder"
	"github.com/tenon-gateway/tenon/storage/internal/blob/jet"
)

// backEnd is a store of one tenant's objects, whose appends can be failed.
type backEnd struct {
	*Store
	t       *testing.T
	options Options
	js      jetstream.JetStream // nil unless the objects are there
	local   Log
	hook    atomic.Pointer[func([]Write) error]
}

func newBackEnd(t *testing.T, kind string) *backEnd {
	e := &backEnd{t: t}
	e.options = Options{Dir: t.TempDir(), Limits: limits.Default(), Logger: slog.New(slog.DiscardHandler),
		WrapLog: func(local Log) Log { e.local = local; return e }}
	switch kind {
	case "S3":
		s := s3test.Start(t)
		e.options.S3 = &S3Config{Endpoint: s.Endpoint, Bucket: s.Bucket, AccessKey: s.AccessKey, SecretKey: s.SecretKey}
	case "JetStream":
		e.js = startJetStream(t)
	}
	e.restart()
	t.Cleanup(func() { must(t, e.Close()) })
	return e
}

func startJetStream(t *testing.T) jetstream.JetStream {
	embedded, err := server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	must(t, err)
	embedded.Start()
	t.Cleanup(func() { embedded.Shutdown(); embedded.WaitForShutdown() })
	eventually(t, "NATS starts", func() bool { return embedded.ReadyForConnections(time.Second) })
	nc, err := nats.Connect("", nats.InProcessServer(embedded))
	must(t, err)
	t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	must(t, err)
	return js
}

func (e *backEnd) Append(writes []Write) error {
	if hook := e.hook.Load(); hook != nil {
		return (*hook)(writes)
	}
	return e.local.Append(writes)
}

// restart keeps only what is durable.
func (e *backEnd) restart() {
	if e.Store != nil {
		must(e.t, e.Close())
	}
	e.hook.Store(nil)
	var err error
	if e.js == nil || e.Store == nil {
		e.Store, err = Open(e.options)
	} else { // as in a cluster, the settler starts once there is a stream
		e.Store, err = open(e.options, markedFormat)
		defer e.sweeper.start()
		defer e.settler.nudgeAll()
	}
	if must(e.t, err); e.js != nil {
		e.chunks, err = jet.Open(e.t.Context(), e.js, 1, e.log)
		must(e.t, err)
	}
}

// failAppend fails the nth append from now, after it has landed or before. With dies, all later ones fail too.
func (e *backEnd) failAppend(n int, landed, dies bool) {
	e.hook.Store(new(func(writes []Write) (err error) {
		if n--; n > 0 || n < 0 && !dies {
			return e.local.Append(writes)
		}
		if n == 0 && landed {
			err = e.local.Append(writes)
		}
		return errors.Join(err, errDisk, ErrCluster) // which spares a reopening
	}))
}

func (e *backEnd) owner() *Tenant { return e.Tenant(id.TenantOf("owner")) }

func (e *backEnd) put(key string, size int) error {
	return e.owner().Objects().Put(e.t.Context(), key, bytes.NewReader(make([]byte, size)), -1)
}

func (e *backEnd) marks() int {
	marks, err := e.owner().Table(markName).Keys("", "", 1000)
	must(e.t, err)
	return len(marks)
}

// isRight reports whether the stored bytes, and any chunks, are those of the objects. It reads each whole.
func (e *backEnd) isRight() bool {
	objects, err := e.owner().Objects().List(e.t.Context(), "", "", 1000)
	must(e.t, err)
	var size, chunks int64
	for _, o := range objects {
		body, _, err := e.owner().Objects().Get(e.t.Context(), o.Key, 0, -1)
		must(e.t, err)
		n, err := io.Copy(io.Discard, body)
		must(e.t, errors.Join(err, body.Close()))
		size, chunks = size+int64(len(o.Key))+n, chunks+(n+512<<10-1)/(512<<10)
	}
	return storedBytes(e.t, e.owner()) == size && (e.js == nil || e.chunksStored() == chunks)
}

func (e *backEnd) chunksStored() int64 {
	stream, err := e.js.Stream(e.t.Context(), "tenon-objects")
	must(e.t, err)
	return int64(stream.CachedInfo().State.Msgs)
}

// settleAt is the round of a sweep at some time from now.
func (e *backEnd) settleAt(after time.Duration) error {
	return e.owner().settleMarks(e.t.Context(), time.Now().Add(after))
}

func eachBackEnd(t *testing.T, run func(t *testing.T, e *backEnd)) {
	for _, kind := range []string{"folder", "S3", "JetStream"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			run(t, newBackEnd(t, kind))
		})
	}
}

func TestCountsComeRightAfterAFaultAtAnyCommit(t *testing.T) {
	t.Parallel()
	for _, dies := range []bool{true, false} {
		t.Run(fmt.Sprint("dies=", dies), func(t *testing.T) {
			t.Parallel()
			eachBackEnd(t, func(t *testing.T, e *backEnd) {
				for name, change := range map[string]func(key string) error{
					"put":     func(key string) error { return e.put(key+"new", 600<<10) },
					"replace": func(key string) error { return e.put(key, 7) },
					"delete":  func(key string) error { return e.owner().Objects().Delete(t.Context(), key) },
				} {
					for _, fail := range []struct {
						at     int
						landed bool
					}{{1, false}, {1, true}, {2, false}, {2, true}} {
						key := fmt.Sprint(name, fail)
						must(t, errors.Join(e.put(key, 100), e.Flush()))
						e.failAppend(fail.at, fail.landed, dies)
						if err := errors.Join(change(key), e.Flush()); !errors.Is(err, errDisk) {
							t.Fatalf("%s met no fault: %v", key, err)
						}
						if dies {
							e.restart()
						}
						eventually(t, "all is right after "+key, func() bool { return e.Err() == nil && e.isRight() })
						var later time.Duration
						eventually(t, "no mark is left after "+key, func() bool {
							later += lateWrites
							return e.settleAt(later) == nil && e.marks() == 0
						})
					}
				}
			})
		})
	}
}

func TestChangesThatEndLeaveNoMark(t *testing.T) {
	t.Parallel()
	eachBackEnd(t, func(t *testing.T, e *backEnd) {
		e.Freeze()
		e.limits.Object = 1 << 20
		must(t, errors.Join(e.put("k", 10), e.put("k", 0), e.put("k", 20)))
		body, _, err := e.owner().Objects().Get(t.Context(), "k", 0, -1)
		must(t, err)
		must(t, errors.Join(e.put("k", 30), body.Close(), e.owner().Objects().Delete(t.Context(), "k")))
		wantError(t, e.put("k", 2<<20), fault.TooLarge)
		must(t, e.Flush())
		e.settler.held.Range(func(name, _ any) bool { t.Errorf("%s is still held", name); return true })
		if n := e.marks(); n > 0 || !e.isRight() {
			t.Errorf("%d marks are left, or the count is wrong", n)
		}
	})
}

func TestAnUploadInProgressIsNeitherSettledNorBackedUp(t *testing.T) {
	t.Parallel()
	eachBackEnd(t, func(t *testing.T, e *backEnd) {
		body, sender := io.Pipe()
		done := make(chan error, 1)
		go func() { done <- e.owner().Objects().Put(t.Context(), "k", body, -1) }()
		defer sender.Close()
		_, err := sender.Write(make([]byte, 1200<<10))
		must(t, errors.Join(err, e.settleAt(0), e.settleAt(2*lateWrites)))
		if n := e.marks(); n != 1 {
			t.Errorf("it has %d marks", n)
		}
		var backup bytes.Buffer
		must(t, e.Backup(t.Context(), &backup))
		must(t, archive.Read(&backup, archive.Backup, archive.Unbounded, func(r *archive.Record) error {
			if strings.HasPrefix(r.Key, markName) {
				t.Errorf("the backup has %s", r.Key)
			}
			return nil
		}))
		must(t, errors.Join(sender.Close(), <-done))
		if !e.isRight() {
			t.Error("the count is wrong")
		}
	})
}

func TestAWriteThatReachesS3LateIsCounted(t *testing.T) {
	t.Parallel()
	e := newBackEnd(t, "S3")
	_, err := e.owner().beginChange("k", false)
	must(t, err)
	e.restart()
	e.Freeze()
	must(t, e.settleAt(0))
	_, err = e.blobs.Put(t.Context(), e.owner().id, "k", strings.NewReader("late"), 4)
	must(t, errors.Join(err, e.settleAt(sweepInterval)))
	if got := storedBytes(t, e.owner()); got != 5 {
		t.Errorf("%d bytes are counted", got)
	}

}

// The entry may be in the cluster's log, and missing only from this member's copy.
func TestAMemberThatCannotCommitReclaimsNothing(t *testing.T) {
	t.Parallel()
	e := newBackEnd(t, "JetStream")
	e.Freeze()
	e.failAppend(2, false, true)
	wantError(t, e.put("k", 10), errDisk)
	eventually(t, "it takes batches again", func() bool { return e.Err() == nil })
	wantError(t, e.settleAt(0), errDisk)
	if n := e.chunksStored(); n != 1 {
		t.Errorf("%d chunks are left", n)
	}
}

func TestAMarkOnAnObjectsOwnUploadRemovesNothing(t *testing.T) {
	t.Parallel()
	e := newBackEnd(t, "JetStream")
	e.Freeze()
	must(t, e.put("k", 10))
	index := uploadIndex{e.owner().Table(uploadName)}
	entry, err := index.Get("k")
	must(t, errors.Join(err, index.Begin(entry)))
	index.End(entry, false)
	must(t, e.settleAt(0))
	if chunks, marks := e.chunksStored(), e.marks(); chunks != 1 || marks != 0 {
		t.Errorf("%d chunks and %d marks are left", chunks, marks)
	}
}

func TestASeedsSecondTryReclaimsTheFirst(t *testing.T) {
	t.Parallel()
	seed, cluster := newBackEnd(t, "folder"), newBackEnd(t, "JetStream")
	seed.Freeze()
	must(t, seed.put("k", 10))
	for range 2 {
		if must(t, seed.CopyObjectsTo(t.Context(), cluster.Store)); cluster.chunksStored() != 1 {
			t.Fatalf("the cluster holds %d copies", cluster.chunksStored())
		}
	}
	seed.js = cluster.js // its keys go on in the cluster
	seed.restart()
	eventually(t, "only the second copy is left", seed.isRight)
}

// leaveFree makes the disk as full as leaves room for deletes, or not even for those.
func (e *backEnd) leaveFree(forDeletes bool) {
	free, _, err := diskSpace(e.dir)
	must(e.t, err)
	reserve := 3 * free
	if !forDeletes {
		reserve = 100 * free
	}
	e.limits.DiskReserve.Size = limits.Size(reserve)
	e.restart()
}

func TestDeletingWorksOnAFullDisk(t *testing.T) {
	t.Parallel()
	eachBackEnd(t, func(t *testing.T, e *backEnd) {
		must(t, errors.Join(e.put("a", 10), e.put("b", 20), e.put("c", 30)))
		e.leaveFree(true)
		must(t, e.owner().Objects().Delete(t.Context(), "a"))
		if got := storedBytes(t, e.owner()); got != 52 {
			t.Errorf("%d bytes are counted", got)
		}
		if e.inS3 || e.js != nil {
			return
		}
		e.leaveFree(false)
		must(t, e.owner().Objects().Delete(t.Context(), "b"))
		_, err := e.owner().Objects().Stat(t.Context(), "b")
		wantError(t, err, fault.NotFound)
		e.leaveFree(true)
		local := e.blobs.(*folder.Store)
		eventually(t, "the count follows and the flag goes", func() bool {
			flags, err := local.Flags()
			return err == nil && len(flags) == 0 && storedBytes(t, e.owner()) == 31
		})

		e.Freeze()
		must(t, local.SetFlag(folder.Flag{Tenant: e.owner().id, Name: "A"}))
		must(t, e.owner().Purge(t.Context()))
		if left, err := os.ReadDir(e.dir + "/objects/flags"); err != nil || len(left) > 0 {
			t.Errorf("a purge left %v, %v", left, err)
		}
	})
}

func TestTheSettlerGoesOnFromWhereItsTurnEnded(t *testing.T) {
	t.Parallel()
	e := newBackEnd(t, "JetStream")
	e.Freeze()
	for i := range 4 {
		must(t, e.owner().setMark(fmt.Sprint(i), mark{Key: "k", IsUpload: true}))
		e.settler.release(fmt.Sprint(i))
	}
	e.failAppend(3, false, false)
	wantError(t, e.settleAt(0), errDisk)
	eventually(t, "it takes batches again", func() bool { return e.Err() == nil })
	e.failAppend(3, false, false)
	must(t, e.settleAt(0))
}

// The tenant may by then have signed up again, with the member that has taken over.
func TestALatePurgeTakesNoLaterChunks(t *testing.T) {
	t.Parallel()
	e := newBackEnd(t, "JetStream")
	e.Freeze()
	must(t, e.put("k", 10))
	owner := e.owner()
	must(t, owner.Table(uploadName).DeleteAll(t.Context(), ""))
	e.failAppend(1, false, false)
	wantError(t, owner.blobs().Purge(t.Context(), owner.id), errDisk)
	eventually(t, "it takes batches again", func() bool { return e.Err() == nil })
	e.hook.Store(new(func(writes []Write) error {
		e.hook.Store(nil)
		_, err := e.js.Publish(t.Context(), "tenon.objects."+owner.id.String()+".later.0", nil)
		return errors.Join(err, e.local.Append(writes))
	}))
	must(t, owner.blobs().Purge(t.Context(), owner.id))
	if n := e.chunksStored(); n != 1 {
		t.Errorf("%d chunks are left, want only the later one", n)
	}
}

package storage

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/stripe"
	"github.com/tenon-gateway/tenon/storage/internal/blob/folder"
)

// An object and its count are in different stores, so no commit covers both. A mark is made durable
// before the object changes, and goes in the commit of the count. The settler takes up those that
// are left over. In JetStream the count shares a commit with the object's entry, and what is marked
// is an upload whose chunks no entry names.

const (
	markName = "unsettled"
	// statWait bounds the look at an object that has just changed.
	statWait = 2 * time.Second
)

// mark is stored under a random name, which for an upload is the upload's own.
type mark struct {
	Key      string `json:"key"`
	IsUpload bool   `json:"is_upload,omitempty"`
	LeftAt   int64  `json:"left_at,omitempty"` // when the settler first found it left over
}

// isMark reports whether o sets or removes a mark. That must work wherever a delete does.
func (o *op) isMark() bool {
	return o.kind == opWrite && o.owner != nil && strings.HasPrefix(o.key[len(o.owner.prefix):], markName+":")
}

// setMark makes a mark durable. The settler passes over it until endMark, which must follow even an error.
func (t *Tenant) setMark(name string, m mark) error {
	t.store.settler.hold(name)
	b := t.NewBatch()
	b.PutJSON(t.Table(markName), name, m, 0)
	return b.Commit()
}

// endMark removes a mark that is known to be needless, and otherwise leaves it to the settler.
func (t *Tenant) endMark(name string, isNeedless bool) {
	if isNeedless {
		b := t.NewBatch()
		b.Delete(t.Table(markName), name)
		isNeedless = b.Post() == nil
	}
	if t.store.settler.release(name); !isNeedless {
		t.store.settler.nudge(t)
	}
}

// setCount records what an object takes, so that replacing it is charged only the difference.
func (b *Batch) setCount(key string, size int64) {
	b.add(op{kind: opObject, owner: b.owner, key: b.owner.prefix + objectName + ":" + key, prior: size})
}

// weighObject returns the stored bytes that an object counts for, which are 0 if it is missing.
func (t *Tenant) weighObject(ctx context.Context, key string) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, statWait)
	defer cancel()
	info, err := t.blobs().Stat(ctx, t.id, key)
	if errors.Is(err, fault.NotFound) {
		return 0, nil
	}
	return int64(len(key)) + info.Size, err
}

// commitCount commits what fill makes of an object's weight. Changes to one key may get here in
// another order than they took effect, so each looks and submits under a lock, and the last one
// records what is there.
func (t *Tenant) commitCount(ctx context.Context, key string, fill func(b *Batch, size int64, err error) error) error {
	flush, err := func() (*Flush, error) {
		defer stripe.Lock(t.counting[:], key)()
		size, err := t.weighObject(ctx, key)
		b := t.NewBatch()
		if err := fill(b, size, err); err != nil {
			return nil, err
		}
		return b.submit(true)
	}()
	if err != nil {
		return err
	}
	return flush.Wait()
}

// change is a put or a delete in a folder or in S3, from its mark to its count.
type change struct {
	owner     *Tenant
	name, key string
	flagIn    *folder.Store // if a flag there stands for the mark
}

// beginChange must be followed by count or fail, unless it fails itself.
func (t *Tenant) beginChange(key string, isDelete bool) (change, error) {
	c := change{owner: t, name: rand.Text(), key: key}
	err := t.setMark(c.name, mark{Key: key})
	if local, ok := t.store.blobs.(*folder.Store); ok && isDelete && errors.Is(err, errDiskFull) {
		// The delete is the way to make room, so it goes ahead even if an empty file cannot be made.
		if c.flagIn, err = local, local.SetFlag(folder.Flag{Tenant: t.id, Name: c.name}); err != nil {
			t.store.log.Warn("the disk is full, so a deleted object may stay counted until it is deleted again", "tenant", t.id, "error", err)
		}
		return c, nil
	}
	if err != nil {
		t.endMark(c.name, false)
	}
	return c, err
}

// fail ends a change that the object store did not confirm.
func (c change) fail(isUnchanged bool) { c.owner.endMark(c.name, isUnchanged) }

// count ends a change that took effect. It trusts size only if the object store does not answer,
// and then leaves the mark.
func (c change) count(ctx context.Context, size int64) error {
	t, isSure := c.owner, false
	err := t.commitCount(context.WithoutCancel(ctx), c.key, func(b *Batch, found int64, err error) error {
		if isSure = err == nil; isSure {
			size = found
			b.Delete(t.Table(markName), c.name)
		}
		b.setCount(c.key, size)
		return nil
	})
	if err == nil && isSure && c.flagIn != nil {
		isSure = c.flagIn.RemoveFlag(folder.Flag{Tenant: t.id, Name: c.name}) == nil
	}
	if t.store.settler.release(c.name); err != nil || !isSure {
		t.store.settler.nudge(t)
	}
	if errors.Is(err, errDiskFull) { // the change is durable, and the count follows when there is room
		return nil
	}
	return err
}

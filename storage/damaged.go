package storage

import (
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// journalID holds the handle, so that a tenant starts afresh after a purge.
type journalID struct {
	owner  *Tenant
	prefix string
}

// damagedJournals are those that the sealer has refused. Batches that add to one are turned away
// before they join a group, or each would fail the flush that it shares with other tenants.
type damagedJournals []journalID

// admit takes a journal off the list if b gives it a new head.
func (d *damagedJournals) admit(b *Batch) error {
	if len(*d) == 0 {
		return nil
	}
	for i := range b.ops {
		switch o := &b.ops[i]; {
		case o.kind == opWrite:
			*d = slices.DeleteFunc(*d, func(j journalID) bool { return o.owner == j.owner && o.key == j.prefix+JournalHead })
		case o.kind == opAppend && slices.Contains(*d, journalID{o.owner, o.key}):
			return fault.Unavailable.Errorf("an audit log of the tenant is damaged, so nothing that it would record is done: ask the operator to run tenon verify")
		}
	}
	return nil
}

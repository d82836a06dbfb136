package meter

// Footprint estimates the memory that wazero 1.12 takes for a module, in bytes.
type Footprint struct {
	// Instance is what each instance has besides its memory and its call stack, with its tables at
	// the most that they can grow to.
	Instance int64
	// Decoded is what the compiled module keeps besides its machine code.
	Decoded int64
	// Compiling is what compiling takes at its peak.
	Compiling int64
}

// Bytes for each, in an instance and in the decoded module.
const (
	tableEntryBytes = 8

	instanceElementBytes = 56
	instanceSegmentBytes = 24
	instanceGlobalBytes  = 112

	decodedFunctionBytes = 400 // with the definition that the first stack trace makes
	decodedElementBytes  = 48
	decodedSegmentBytes  = 96
	decodedTypeBytes     = 256

	// compilingPerByte, of code, covers the machine code and its copies.
	compilingPerByte = 16
)

func (m *module) footprint() Footprint {
	count := func(id int) int64 { return int64(m.out[id].n) }
	tables, segments := m.tableEntries, count(secData)+count(secElement)
	if m.growsTables {
		tables = m.mostTableEntries * 5 / 4 // a slice grows ahead of its length
	}
	f := Footprint{
		Instance: tables*tableEntryBytes + m.elementCount*instanceElementBytes + segments*instanceSegmentBytes + count(secGlobal)*instanceGlobalBytes,
		Decoded: int64(len(m.result.Binary)) + count(secFunction)*decodedFunctionBytes + m.elementCount*decodedElementBytes +
			segments*decodedSegmentBytes + count(secType)*decodedTypeBytes,
	}
	f.Compiling = f.Decoded + int64(len(m.result.Binary)) + int64(m.mostCompileBytes) + int64(len(m.out[secCode].items))*compilingPerByte
	return f
}

package meter

import (
	"bytes"
	"fmt"
)

// function is one function body on its way through decode, weigh and encode. Its slices are
// reused from one function to the next.
type function struct {
	*module
	signature Signature
	body      []byte
	groups    uint32 // of local declarations
	declares  []byte // those declarations
	variables int    // parameters and locals
	code      []instruction
	labels    []uint32 // the targets of every br_table
	open      []byte   // while decoding, the opcodes that opened the enclosing blocks
	loops     int      // how many of those are loops
	scopes    []scope  // while encoding, the enclosing blocks
	frame     uint32   // bytes of call stack to charge; 0 if it calls no guest code
	out       buffer
}

type instruction struct {
	op         byte
	meter      metering
	effect            // for a block, its parameters and results
	hot        bool   // a loop without parameters, calls or inner loops
	start, end uint32 // in body
	arg        uint32 // an index, a label, a constant, or the opcode after a prefix
	targets    uint32 // of a br_table: how many, from labels[arg]
	cost       uint32 // fuel for this instruction alone
	charge     uint32 // if not 0, a check before this instruction takes so much fuel
}

// metering says what an instruction needs beyond its fixed cost. Those after guestCall get code
// of their own.
type metering byte

const (
	fixed     metering = iota
	guestCall          // may run guest code
	byBytes            // its last operand is a length in bytes
	byEntries          // its last operand is a length in table entries
	grows              // may reallocate a memory or table
)

// targets returns the labels of a br_table, the default last.
func (f *function) targets(in *instruction) []uint32 { return f.labels[in.arg : in.arg+in.targets] }

// decode checks the body, and splits it into instructions.
func (f *function) decode(signature Signature, body []byte) error {
	if len(body) > maxBodyBytes {
		return fmt.Errorf("has %d bytes of code; the limit is %d", len(body), maxBodyBytes)
	}
	f.signature, f.body = signature, body
	f.code, f.labels = f.code[:0], f.labels[:0]
	f.open = append(f.open[:0], opBlock)

	r := &reader{rest: body}
	f.decodeLocals(r)
	for len(f.open) > 0 && r.ok() {
		in := instruction{start: uint32(len(body) - len(r.rest)), cost: 1}
		in.op = r.byte()
		in.effect = effects[in.op]
		f.decodeImmediates(r, &in)
		in.end = uint32(len(body) - len(r.rest))
		f.code = append(f.code, in)
	}
	return r.finish()
}

func (f *function) decodeLocals(r *reader) {
	total := uint64(len(f.signature.Params))
	f.groups = uint32(r.count("groups of locals", maxLocals))
	mark := r.rest
	for range f.groups {
		total += uint64(r.u32())
		r.valueType()
	}
	if total > maxLocals {
		r.failf("has %d locals; the limit is %d", total, maxLocals)
		return
	}
	f.declares, f.variables = r.since(mark), int(total)
	if f.locals += f.variables; f.locals > maxModuleLocals {
		r.failf("brings the module to more than %d locals", maxModuleLocals)
	}
}

func (f *function) decodeImmediates(r *reader, in *instruction) {
	switch op := in.op; op {
	case opUnreachable, opNop, opDrop, opSelect, opRefIsNull:
	case opBlock, opLoop, opIf, opElse, opEnd:
		f.decodeBlock(r, in)
	case opBr, opBrIf:
		in.arg = r.index("label", len(f.open))
	case opReturn:
		in.arg = uint32(len(f.open) - 1)
	case opBrTable:
		in.arg, in.targets = uint32(len(f.labels)), uint32(r.count("br_table targets", maxBranchTable)+1)
		for range in.targets {
			f.labels = append(f.labels, r.index("label", len(f.open)))
		}
	case opCall:
		if in.arg = r.index("function", len(f.funcs)); r.ok() {
			in.call(f.types[f.funcs[in.arg]], in.arg < f.yieldFunc())
		}
	case opCallIndirect:
		t := r.index("type", len(f.types))
		if r.index("table", f.tables); r.ok() {
			in.call(f.types[t], false)
		}
	case opSelectTyped:
		if r.byte() != 1 {
			r.failf("select must have one type")
		}
		r.valueType()
	case opLocalGet, opLocalSet, opLocalTee:
		in.arg = r.index("local", f.variables)
	case opGlobalGet, opGlobalSet:
		r.index("global", f.globals)
	case opTableGet, opTableSet:
		r.index("table", f.tables)
	case opMemorySize:
		f.memoryIndex(r)
	case opMemoryGrow:
		f.memoryIndex(r)
		in.meter = grows
	case opI32Const, opI64Const, opF32Const, opF64Const:
		in.arg = uint32(r.number(op))
	case opRefNull:
		r.refType()
	case opRefFunc:
		f.decodeRefFunc(r, in)
	case opMisc:
		f.decodeMisc(r, in)
	case opSIMD:
		f.decodeSIMD(r, in)
	default:
		switch {
		case op >= opFirstNumeric && op <= opLastNumeric:
		case op >= opFirstAccess && op <= opLastAccess:
			f.access(r)
		case featureOf(op) != "":
			r.unsupported(fmt.Sprintf("opcode 0x%02x", op), featureOf(op))
		default:
			r.failf("unknown opcode 0x%02x", op)
		}
	}
}

// number reads the immediate of a const instruction, and returns it if it is an integer.
func (r *reader) number(op byte) int64 {
	switch op {
	case opI32Const:
		return r.signed(32)
	case opI64Const:
		return r.signed(64)
	case opF32Const:
		r.bytes(4)
	default:
		r.bytes(8)
	}
	return 0
}

func (f *function) decodeBlock(r *reader, in *instruction) {
	top := &f.open[len(f.open)-1]
	switch in.op {
	case opElse:
		if *top != opIf {
			r.failf("else without if")
		}
		*top = opElse
		return
	case opEnd:
		if *top == opLoop {
			f.loops--
		}
		f.open = f.open[:len(f.open)-1]
		return
	}
	switch next := r.rest; {
	case len(next) > 0 && next[0] == typeEmpty:
		r.byte()
	case len(next) > 0 && next[0]&0xc0 == 0x40: // one byte, and negative
		r.valueType()
		in.pushes = 1
	default:
		index := r.signed(33)
		if index < 0 {
			r.failf("malformed block type")
		}
		if i := r.within("type", uint32(index), len(f.types)); r.ok() {
			t := f.types[i]
			in.pops, in.pushes = uint8(len(t.Params)), uint8(len(t.Results))
		}
	}
	if len(f.open) > maxNesting {
		r.failf("nests blocks more than %d deep", maxNesting)
	}
	if in.op == opLoop {
		if f.loops++; f.loops > maxLoopNesting {
			r.failf("nests loops more than %d deep", maxLoopNesting)
		}
	}
	f.open = append(f.open, in.op)
}

func (in *instruction) call(t Signature, imported bool) {
	in.pops += uint8(len(t.Params))
	in.pushes = uint8(len(t.Results))
	in.cost = callCost + uint32(len(t.Params)+len(t.Results))
	if imported {
		in.cost += hostCallCost
	} else {
		in.meter = guestCall
	}
}

func (f *function) decodeRefFunc(r *reader, in *instruction) {
	fn := r.index("function", len(f.funcs))
	if !f.declared[fn] {
		r.failf("ref.func names function %d, which no element, export or global declares", fn)
	}
	in.arg = f.refGlobal(fn)
	if len(f.refGlobals) > maxFuncRefs {
		r.failf("brings the module to more than %d functions named by ref.func", maxFuncRefs)
	}
}

// memoryIndex reads a byte, not an integer: wazero skips exactly one, and the two decoders must
// never disagree on where an instruction ends.
func (f *function) memoryIndex(r *reader) {
	if r.byte() != 0 {
		r.unsupported("a memory index", "multi-memory")
	}
	r.within("memory", 0, f.memories)
}

// access reads the alignment and offset of a load or store.
func (f *function) access(r *reader) {
	switch align := r.u32(); {
	case align&0x40 != 0:
		r.unsupported("a memory index", "multi-memory")
	case align > 4:
		r.failf("alignment 2^%d is too large", align)
	}
	r.u32()
	r.within("memory", 0, f.memories)
}

func (f *function) decodeMisc(r *reader, in *instruction) {
	switch in.arg = r.u32(); in.arg {
	case miscMemoryInit:
		r.index("data segment", max(f.dataCount, 0))
		f.memoryIndex(r)
		in.meter = byBytes
	case miscDataDrop:
		r.index("data segment", max(f.dataCount, 0))
	case miscMemoryCopy:
		f.memoryIndex(r)
		f.memoryIndex(r)
		in.meter = byBytes
	case miscMemoryFill:
		f.memoryIndex(r)
		in.meter = byBytes
	case miscTableInit:
		r.index("element segment", f.elements)
		r.index("table", f.tables)
		in.meter = byEntries
	case miscElemDrop:
		r.index("element segment", f.elements)
	case miscTableCopy:
		r.index("table", f.tables)
		r.index("table", f.tables)
		in.meter = byEntries
	case miscTableGrow:
		r.index("table", f.tables)
		in.meter, f.growsTables = grows, true
	case miscTableSize:
		in.pops = 0
		r.index("table", f.tables)
	case miscTableFill:
		r.index("table", f.tables)
		in.meter = byEntries
	default:
		if in.arg > miscLastTruncSat {
			r.failf("unknown opcode 0xfc 0x%02x", in.arg)
		}
	}
	if in.meter != fixed {
		in.cost = bulkCost
	}
	if in.meter == byBytes || in.meter == byEntries {
		in.effect = effect{pops: 3, traps: 2}
	}
}

func (f *function) decodeSIMD(r *reader, in *instruction) {
	in.arg = r.u32()
	switch op := in.arg; {
	case op <= simdLastAccess, op == simdLoad32Zero, op == simdLoad64Zero:
		f.access(r)
	case op == simdConst:
		in.effect = effect{pushes: 1}
		r.bytes(16)
	case op == simdShuffle:
		r.bytes(16)
	case op >= simdFirstLane && op <= simdLastLane:
		r.byte()
	case op >= simdFirstLaneAccess && op <= simdLastLaneAccess:
		f.access(r)
		r.byte()
	case op > simdLast && op <= simdLastRelaxed:
		r.unsupported(fmt.Sprintf("opcode 0xfd 0x%02x", op), "relaxed SIMD")
	case op > simdLast, bytes.IndexByte(simdUnassigned, byte(op)) >= 0:
		r.failf("unknown opcode 0xfd 0x%02x", op)
	}
}

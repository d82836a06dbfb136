package meter

// This file holds what the rewrite adds to a module. It all goes at the end of its index space,
// but for yield: as the last import, it moves every defined function up by one.

func (m *module) yieldFunc() uint32    { return uint32(len(m.result.Imports)) }
func (m *module) refuelFunc() uint32   { return uint32(len(m.funcs)) + 1 }
func (m *module) overflowFunc() uint32 { return uint32(len(m.funcs)) + 2 }
func (m *module) fuelGlobal() uint32   { return uint32(m.globals) }
func (m *module) stackGlobal() uint32  { return uint32(m.globals) + 1 }

// moved returns the new index of one of the guest's functions.
func (m *module) moved(fn uint32) uint32 {
	if fn < m.yieldFunc() {
		return fn
	}
	return fn + 1
}

// addType returns the index of an added type that has no parameters.
func (m *module) addType(results ...byte) uint32 {
	index, ok := m.addedTypes[string(results)]
	if !ok {
		index = uint32(m.out[secType].n)
		m.addedTypes[string(results)] = index
		b := m.out[secType].add()
		b.put(typeFunc, 0)
		b.sized(results)
	}
	return index
}

// addGlobals adds the fuel, which starts empty, and the bytes of call stack that are left.
func (m *module) addGlobals() {
	for _, initial := range []int64{0, stackBytes} {
		b := m.out[secGlobal].add()
		b.put(typeI32, 1)
		b.opSigned(opI32Const, initial)
		b.put(opEnd)
	}
}

// refGlobal returns a constant global that holds a reference to fn. Code reads it in place of
// running ref.func, for which wazero allocates a record each time and keeps it with the instance.
func (m *module) refGlobal(fn uint32) uint32 {
	index, ok := m.refGlobals[fn]
	if !ok {
		index = uint32(m.out[secGlobal].n)
		m.refGlobals[fn] = index
		b := m.out[secGlobal].add()
		b.put(typeFuncref, 0)
		b.op(opRefFunc, m.moved(fn))
		b.put(opEnd)
	}
	return index
}

// addFunctions adds yield, the slow path that all checks share, and the functions of bulk.go.
func (m *module) addFunctions() {
	b := m.out[secImport].add()
	b.sized([]byte(YieldModule))
	b.sized([]byte(YieldName))
	b.op(kindFunc, m.addType(typeI32))

	refuel := buffer{0} // no locals
	refuel.op(opGlobalGet, m.stackGlobal())
	refuel.put(opI32Const, 0, opI32LtS, opIf, typeEmpty)
	refuel.op(opCall, m.overflowFunc())
	refuel.put(opEnd)
	refuel.op(opCall, m.yieldFunc())
	refuel.op(opGlobalSet, m.fuelGlobal())
	refuel.put(opEnd)

	overflow := buffer{0, opUnreachable, opEnd}

	for _, body := range []buffer{refuel, overflow} {
		m.out[secFunction].add().u32(m.addType())
		m.out[secCode].add().sized(body)
	}

	bulkType := uint32(m.out[secType].n)
	m.out[secType].add().put(typeFunc, 3, typeI32, typeI32, typeI32, 0)
	for _, k := range m.bulks {
		m.out[secFunction].add().u32(bulkType)
		m.out[secCode].add().sized(m.bulkBody(k))
	}
}

// Package harness starts real gateways on loopback and drives them as clients do. Each folder beside
// it tests one subject. They import it with a dot, so that a test reads as its steps:
//
//	a := Start(t).SignUp().WithProbe()
//	a.Run("n", Step{"kv_put", InState, "k", "v", 0}).OK()
//	a.Do("GET", "/nodes/n/state/probe/other", nil).Fails(fault.NotFound)
//
// The probe (probe.go) is a plugin that makes whichever host calls its input lists, so most tests need
// no guest of their own. What only one subject needs stays in that subject's package.
package harness

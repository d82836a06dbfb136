// Package expiry_test tests what lasts for hours or days: revocations, stored replies and enroll tokens.
package expiry_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

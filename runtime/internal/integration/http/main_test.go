// Package http_test tests the HTTP front end: requests as clients send them, TLS, data routes and metrics.
package http_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

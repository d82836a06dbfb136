// Package mcp_test tests MCP, also with the official clients.
package mcp_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

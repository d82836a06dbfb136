package move

import (
	"encoding/json"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// movedSettings is the body of the record that names the tenant, which a gateway that does not know
// it passes over. It has what protects the tenant, and would otherwise be lost unnoticed.
type movedSettings struct {
	RequireGatewayID bool `json:"require_gateway_id"`
}

// encodeSettings returns no body if there is nothing to move.
func encodeSettings(t *tenants.Tenant) []byte {
	s := movedSettings{t.Profile().RequireGatewayID}
	if s == (movedSettings{}) {
		return nil
	}
	body, _ := json.Marshal(s) // booleans always encode
	return body
}

func (s *movedSettings) read(rec *archive.Record) error {
	body, err := rec.Bytes(recordRoom)
	if err == nil && len(body) > 0 && json.Unmarshal(body, s) != nil {
		return fault.BadRequest.Errorf("the tenant's settings must be a JSON object of booleans")
	}
	return err
}

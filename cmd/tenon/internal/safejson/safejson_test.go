package safejson_test

import (
	"encoding/json"
	"testing"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/safejson"
)

func TestJSONKeepsItsValueAndLosesItsControls(t *testing.T) {
	const value = "a\u007f\u009b\u202e\u2028é"
	got, err := safejson.Encode(json.RawMessage("[\r\n\""+value+"\"]"), "")
	if want := `["a\u007f\u009b\u202e\u2028é"]`; got != want || err != nil {
		t.Fatalf("got %q, %v, want %s", got, err, want)
	}
	var back []string
	if err := json.Unmarshal([]byte(got), &back); err != nil || back[0] != value {
		t.Errorf("it reads back as %q, %v", back, err)
	}
}

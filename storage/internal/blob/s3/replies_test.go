package s3

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
)

func TestAServerThatCannotTellItsRegion(t *testing.T) {
	config := new(memory).start(t)
	config.Region = ""
	put(t, open(t, config), "k", "")
}

func TestADeleteAnsweredWith200(t *testing.T) {
	s := open(t, behind(t, new(memory).start(t), func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.Method == http.MethodDelete {
			w = httptest.NewRecorder()
		}
		server.ServeHTTP(w, r)
	}))
	put(t, s, "k", "")
	must(t, s.Delete(t.Context(), tenant, "k"))
	check(t, s, nil)
}

func TestServersThatMishandleTheStartOfAListing(t *testing.T) {
	for _, ignores := range []bool{false, true} {
		s := open(t, behind(t, new(memory).start(t), func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			query := r.URL.Query()
			if ignores {
				query.Del("start-after")
				r.URL.RawQuery = query.Encode()
			}
			if query.Has("start-after") && !strings.HasPrefix(query.Get("start-after"), query.Get("prefix")) {
				_, _ = io.WriteString(w, "<ListBucketResult/>")
				return
			}
			server.ServeHTTP(w, r)
		}))
		put(t, s, "a", "")
		put(t, s, "b/c", "")
		if page, err := s.List(t.Context(), tenant, "b/", "a", 10); err != nil || len(page) != 1 {
			t.Errorf("got %v, %v", page, err)
		}
		check(t, s, map[string]string{"a": "", "b/c": ""})
	}
}

func TestALostReplyToTheEndOfAnUpload(t *testing.T) {
	var ended atomic.Bool
	s := open(t, behind(t, start(t), func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		switch {
		case r.Method != http.MethodPost || !r.URL.Query().Has("uploadId"):
			server.ServeHTTP(w, r)
		case ended.Swap(true):
			refuse(w, http.StatusNotFound, "NoSuchUpload")
		default:
			server.ServeHTTP(httptest.NewRecorder(), r)
			w.WriteHeader(http.StatusGatewayTimeout)
		}
	}))
	put(t, s, "k", strings.Repeat("a", partSize))
	if _, err := s.Put(t.Context(), tenant, "k", strings.NewReader(strings.Repeat("b", partSize)), -1); err == nil {
		t.Error("an upload that never ended was acknowledged")
	}
	if got := names(t, s); !slices.Equal(got, []string{objectName(tenant, "k")}) {
		t.Errorf("the bucket has %q", got)
	}
}

func TestOddRepliesToARead(t *testing.T) {
	for _, c := range []struct {
		name, part, body string
		offset, length   int64
		want             string // or an error, if empty
	}{
		{"no length", "", "0123456789", 0, -1, "0123456789"},
		{"no length, and cut short", "", "01234", 0, -1, ""},
		{"all in place of the start", "", "0123456789", 0, 3, "012"},
		{"all in place of the middle", "", "0123456789", 2, 3, ""},
		{"another range", "bytes 0-2/10", "012", 2, 3, ""},
		{"a shorter range", "bytes 2-3/10", "23", 2, 3, ""},
	} {
		s := open(t, behind(t, new(memory).start(t), func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if r.Method != http.MethodGet || r.URL.RawQuery != "" {
				server.ServeHTTP(w, r)
				return
			}
			w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
			w.Header().Set("Content-Range", c.part)
			w.(http.Flusher).Flush()
			_, _ = io.WriteString(w, c.body)
		}))
		put(t, s, "k", "0123456789")
		got, err := get(t, s, "k", c.offset, c.length)
		if c.want == "" && !errors.Is(err, fault.Unavailable) || c.want != "" && (err != nil || got != c.want) {
			t.Errorf("%s: got %q, %v", c.name, got, err)
		}
	}
}

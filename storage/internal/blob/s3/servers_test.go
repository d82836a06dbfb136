package s3

import (
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/tenon-gateway/tenon/internal/id"
)

var tenant, bystander = id.TenantOf("test"), id.TenantOf("bystander")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, c Config) *Store {
	t.Helper()
	s, err := Open(t.Context(), c)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func put(t *testing.T, s *Store, key, body string) {
	t.Helper()
	_, err := s.Put(t.Context(), tenant, key, strings.NewReader(body), -1)
	must(t, err)
}

func get(t *testing.T, s *Store, key string, offset, length int64) (string, error) {
	r, _, err := s.Get(t.Context(), tenant, key, offset, length)
	if err != nil {
		return "", err
	}
	defer r.Close()
	body, err := io.ReadAll(r)
	return string(body), err
}

func serve(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.URL
}

// behind puts a proxy before the server of c, to give that the habits of another.
func behind(t *testing.T, c Config, handle func(w http.ResponseWriter, r *http.Request, server http.Handler)) Config {
	target, err := url.Parse(c.Endpoint)
	must(t, err)
	server := httputil.NewSingleHostReverseProxy(target)
	c.Endpoint = serve(t, func(w http.ResponseWriter, r *http.Request) { handle(w, r, server) })
	return c
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
}

// memory is a bucket that can normalize names, which no server that we can run does.
type memory struct {
	merges      bool // twins are one object
	listsNormal bool // rather than the last spelling
	sortsListed bool // it sorts and matches names as it lists them, rather than in normal form
	rawQueries  bool // it leaves a listing's prefix and start as they are

	mu      sync.Mutex
	objects map[string]stored
}

type stored struct {
	Key          string
	Size         int
	LastModified time.Time
	body         string
}

func (m *memory) start(t *testing.T) Config {
	if m.objects == nil {
		m.objects = make(map[string]stored)
	}
	return Config{Endpoint: serve(t, m.serve), Bucket: "bucket", Region: "auto", AccessKey: "made-up", SecretKey: "made-up"}
}

func (m *memory) identity(name string) string {
	if m.merges {
		return norm.NFC.String(name)
	}
	return name
}

func (m *memory) store(name, body string) {
	if m.listsNormal {
		name = m.identity(name)
	}
	m.objects[m.identity(name)] = stored{name, len(body), time.Now(), body}
}

func (m *memory) serve(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	m.mu.Lock()
	defer m.mu.Unlock()
	name := strings.TrimPrefix(r.URL.Path, "/bucket/")
	object, found := m.objects[m.identity(name)]
	switch {
	case len(m.identity(name)) > maxName:
		refuse(w, http.StatusBadRequest, "KeyTooLongError")
	case r.URL.Query().Has("list-type"):
		m.list(w, r.URL.Query())
	case name == "":
		refuse(w, http.StatusNotImplemented, "NotImplemented")
	case r.Method == http.MethodPut:
		m.store(name, string(body))
	case r.Method == http.MethodDelete:
		delete(m.objects, m.identity(name))
		w.WriteHeader(http.StatusNoContent)
	case !found:
		refuse(w, http.StatusNotFound, "NoSuchKey")
	default:
		http.ServeContent(w, r, "", object.LastModified, strings.NewReader(object.body))
	}
}

func (m *memory) list(w http.ResponseWriter, query url.Values) {
	prefix, after := query.Get("prefix"), query.Get("start-after")
	if !m.rawQueries {
		prefix, after = m.identity(prefix), m.identity(after)
	}
	after = max(after, query.Get("continuation-token"))
	size, _ := strconv.Atoi(query.Get("max-keys"))
	matches := make(map[string]stored)
	for name, object := range m.objects {
		if m.sortsListed {
			name = object.Key
		}
		if strings.HasPrefix(name, prefix) && name > after {
			matches[name] = object
		}
	}
	var page struct {
		XMLName               xml.Name `xml:"ListBucketResult"`
		Contents              []stored
		IsTruncated           bool
		NextContinuationToken string
	}
	for _, name := range slices.Sorted(maps.Keys(matches))[:min(size, len(matches))] {
		page.Contents, page.NextContinuationToken = append(page.Contents, matches[name]), name
	}
	page.IsTruncated = len(matches) > size
	_ = xml.NewEncoder(w).Encode(page)
}

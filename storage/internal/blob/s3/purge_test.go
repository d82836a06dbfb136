package s3

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/minio/minio-go/v7"

	"github.com/tenon-gateway/tenon/internal/fault"
)

func names(t *testing.T, s *Store) (all []string) {
	must(t, s.scan(t.Context(), "", "", maxPage, func(object minio.ObjectInfo) bool {
		all = append(all, object.Key)
		return true
	}))
	return all
}

func TestPurgeWithoutBulkDelete(t *testing.T) {
	config := start(t)
	failing := func(code string) string {
		return fmt.Sprintf("<DeleteResult><Error><Key>%s</Key><Code>%s</Code></Error></DeleteResult>", objectName(tenant, "a"), code)
	}
	for _, reply := range []struct {
		status int
		body   string
	}{
		{501, "<Error><Code>NotImplemented</Code></Error>"}, {400, "<Error><Code>NotImplemented</Code></Error>"},
		{400, "<Error><Code>MalformedXML</Code></Error>"}, {405, ""}, {404, ""}, {403, ""},
		{200, ""}, {200, "<DeleteResult/>"}, {200, failing("InternalError")}, {200, failing("InvalidArgument")},
	} {
		s := open(t, behind(t, config, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if !r.URL.Query().Has("delete") {
				server.ServeHTTP(w, r)
				return
			}
			w.WriteHeader(reply.status)
			_, _ = io.WriteString(w, reply.body)
		}))
		put(t, s, "a", "")
		put(t, s, "b/"+decomposed, "")
		must(t, s.putWhole(t.Context(), objectName(bystander, "a"), nil))
		if err := s.Purge(t.Context(), tenant); err != nil || !slices.Equal(names(t, s), []string{objectName(bystander, "a")}) {
			t.Errorf("after the reply %v: %v, and the bucket has %q", reply, err, names(t, s))
		}
	}
}

func TestPurgeFailsWhileAnObjectStays(t *testing.T) {
	for _, status := range []int{http.StatusForbidden, http.StatusNoContent} {
		m, stuck := new(memory), objectName(tenant, "0")
		s := open(t, behind(t, m.start(t), func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if r.Method == http.MethodDelete && strings.HasSuffix(r.URL.Path, stuck) {
				w.WriteHeader(status)
				return
			}
			server.ServeHTTP(w, r)
		}))
		for i := range maxPage + 10 {
			m.store(objectName(tenant, fmt.Sprint(i)), "")
		}
		if err := s.Purge(t.Context(), tenant); !errors.Is(err, fault.Unavailable) || !slices.Equal(names(t, s), []string{stuck}) {
			t.Errorf("with status %d: %v, and %d objects left", status, err, len(m.objects))
		}
	}
}

func TestPurgeFindsUnfinishedUploads(t *testing.T) {
	config := start(t)
	direct := open(t, config)
	unfinished := func() (names []string) {
		page, err := direct.core.ListMultipartUploads(t.Context(), config.Bucket, "", "", "", "", maxPage)
		must(t, err)
		for _, upload := range page.Uploads {
			names = append(names, upload.Key)
		}
		return names
	}
	begin := func(name string) {
		_, err := direct.core.NewMultipartUpload(t.Context(), config.Bucket, name, minio.PutObjectOptions{})
		must(t, err)
	}
	begin(objectName(bystander, "theirs"))

	var crashed, listsAll atomic.Bool
	config = behind(t, config, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		prefix := r.URL.Query().Get("prefix")
		switch {
		case crashed.Load() && r.Method == http.MethodDelete:
			refuse(w, http.StatusTeapot, "NeverSent")
		case r.Method == http.MethodGet && r.URL.Query().Has("uploads") && !slices.Contains(unfinished(), prefix) && (prefix != "" || !listsAll.Load()):
			_, _ = io.WriteString(w, "<ListMultipartUploadsResult/>")
		default:
			server.ServeHTTP(w, r)
		}
	})
	s := open(t, config)
	crashed.Store(true)
	body := io.MultiReader(bytes.NewReader(make([]byte, partSize)), iotest.ErrReader(io.ErrClosedPipe))
	if _, err := s.Put(t.Context(), tenant, "big", body, -1); err == nil || len(unfinished()) != 2 {
		t.Fatalf("Put gave %v, and left the uploads %q", err, unfinished())
	}
	crashed.Store(false)
	s = open(t, config)
	check(t, s, nil)
	purge := func() {
		t.Helper()
		must(t, s.Purge(t.Context(), tenant))
		if left := unfinished(); !slices.Equal(left, []string{objectName(bystander, "theirs")}) || names(t, s) != nil {
			t.Errorf("Purge left the uploads %q and the objects %q", left, names(t, s))
		}
	}
	purge()

	listsAll.Store(true)
	begin(objectName(tenant, "has no note"))
	purge()
}

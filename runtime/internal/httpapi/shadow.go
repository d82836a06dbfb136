package httpapi

import (
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/runtime/internal/shadow"
)

func (r *request) sendShadow(s shadow.Shadow, err error) error {
	if err == nil {
		r.Response.Header.Set(fasthttp.HeaderETag, `"`+strconv.FormatInt(s.Version, 10)+`"`)
	}
	return r.send(s, err)
}

func getShadow(r *request) error {
	node, err := r.node()
	if err != nil {
		return err
	}
	return r.sendShadow(r.engine.Shadow(&r.caller, node))
}

func patchShadow(r *request) error {
	node, err := r.node()
	if err != nil {
		return err
	}
	version := int64(shadow.AnyVersion)
	if match := string(r.Request.Header.Peek(fasthttp.HeaderIfMatch)); match != "" && match != "*" {
		if version, err = strconv.ParseInt(strings.Trim(match, `W/"`), 10, 64); err != nil || version < 0 {
			return fault.BadRequest.Errorf(`If-Match must be a version, as in "3", not %.40q`, match)
		}
	}
	patch, err := r.readText("a patch", 2*r.engine.Limits.Shadow)
	if err != nil {
		return err
	}
	if len(patch) > ledger.BriefBytes {
		r.work(signing)
	}
	return r.sendShadow(r.engine.PatchShadow(&r.caller, node, patch, version))
}

func deleteShadow(r *request) error {
	node, err := r.node()
	if err != nil {
		return err
	}
	return r.sendEmpty(r.engine.DeleteShadow(&r.caller, node))
}

func getShadowHistory(r *request) error {
	node, err := r.node()
	if err != nil {
		return err
	}
	history, err := r.engine.ShadowHistory(&r.caller, node)
	return r.send(map[string]any{"snapshots": history}, err)
}

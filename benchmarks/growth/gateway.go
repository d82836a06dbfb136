//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/tenon-gateway/tenon/benchmarks/internal/guests"
	"github.com/tenon-gateway/tenon/benchmarks/load"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// gateway is a data directory, and the process that serves it.
type gateway struct {
	settings
	env     []string
	tenants []load.Target

	process   *exec.Cmd // nil while stopped
	questions io.WriteCloser
	answers   *json.Decoder
	started   vitals
}

// open starts a gateway whose tenants each have the counter plugin. Its limits are the defaults,
// but for the given ones and rates that are out of reach.
func (b *bench) open(ctx context.Context, tenants int64, limits map[string]string, env ...string) (*gateway, error) {
	return b.openWith(ctx, tenants, settings{Limits: limits}, env...)
}

func (b *bench) openWith(ctx context.Context, tenants int64, s settings, env ...string) (*gateway, error) {
	dir, err := os.MkdirTemp("", "tenon-growth-")
	if err != nil {
		return nil, err
	}
	g := &gateway{env: env, settings: settings{Dir: dir, Listen: "127.0.0.1:0", Metrics: s.Metrics, Descriptors: s.Descriptors, Limits: map[string]string{
		"rate-limit": "10000000", "init-rate": "100000", "init-burst": "100000", "guest-memory": strconv.Itoa(guestMemory),
	}}}
	maps.Copy(g.Limits, s.Limits)
	b.gateways = append(b.gateways, g)
	if err := g.start(); err != nil {
		return nil, err
	}
	g.tenants = make([]load.Target, tenants)
	failures := make([]error, 4)
	var workers sync.WaitGroup
	for w := range failures {
		workers.Go(func() {
			for i := w; i < len(g.tenants) && failures[w] == nil; i += len(failures) {
				g.tenants[i], failures[w] = signUp(ctx, g.started.URL)
			}
		})
	}
	workers.Wait()
	return g, errors.Join(failures...)
}

func signUp(ctx context.Context, url string) (load.Target, error) {
	c, err := client.New(client.Config{URL: url, Key: client.GenerateKey()})
	if err != nil {
		return load.Target{}, err
	}
	if _, err := c.Deploy(ctx, client.Upload{Name: "counter", Module: guests.Counter, Manifest: guests.CounterManifest}); err != nil {
		return load.Target{}, err
	}
	token, err := c.Token(ctx)
	return load.Target{URL: url, Token: token.Token}, err
}

func (b *bench) discardGateways() (err error) {
	for _, g := range b.gateways {
		if g.process != nil {
			_ = g.process.Process.Kill() // its data is not wanted
			_ = g.process.Wait()
		}
		err = errors.Join(err, os.RemoveAll(g.Dir))
	}
	b.gateways = nil
	return err
}

func (g *gateway) start() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	encoded, err := json.Marshal(g.settings)
	if err != nil {
		return err
	}
	process := exec.Command(self)
	process.Env = append(append(os.Environ(), g.env...), childVariable+"="+string(encoded))
	process.Stderr = os.Stderr
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Ctrl-C is for the parent to handle
	if g.questions, err = process.StdinPipe(); err != nil {
		return err
	}
	answers, err := process.StdoutPipe()
	if err != nil {
		return err
	}
	if err := process.Start(); err != nil {
		return err
	}
	g.process, g.answers = process, json.NewDecoder(answers)
	if g.started, err = g.ask("time"); err != nil {
		return err
	}
	g.Listen = strings.TrimPrefix(g.started.URL, "http://") // so that tokens outlast a restart
	return nil
}

func (g *gateway) stop() error {
	process := g.process
	g.process = nil
	return errors.Join(g.questions.Close(), process.Wait())
}

func (g *gateway) restart() error {
	if err := g.stop(); err != nil {
		return err
	}
	return g.start()
}

func (g *gateway) ask(question string) (v vitals, err error) {
	if _, err = fmt.Fprintln(g.questions, question); err == nil {
		err = g.answers.Decode(&v)
	}
	if err != nil {
		return v, fmt.Errorf("the gateway's process does not answer: %w", err)
	}
	return v, nil
}

// call runs a load on all the tenants, in which no call may fail.
func (g *gateway) call(ctx context.Context, c load.Config) (*load.Result, error) {
	if c.Targets == nil {
		c.Targets = g.tenants
	}
	r, err := load.Run(ctx, c)
	if err != nil {
		return nil, err
	}
	return r, r.Err()
}

// storedBytes returns the size of the database. It restarts the gateway, because an open database
// has files that are larger than their content.
func (g *gateway) storedBytes() (total int64, err error) {
	if err := g.stop(); err != nil {
		return 0, err
	}
	err = filepath.WalkDir(filepath.Join(g.Dir, "db"), func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			total += info.Size()
		}
		return err
	})
	return total, errors.Join(err, g.start())
}

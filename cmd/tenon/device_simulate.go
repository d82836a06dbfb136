package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/safejson"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// simulator plays a device that does as it is told.
type simulator struct {
	*app
	keyFile, enrollToken, name string

	device  *client.Device
	desired map[string]any // as last followed; nil until a connection's first shadow
}

func (a *app) simulateCommand() *cobra.Command {
	s := &simulator{app: a}
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Play a device until Ctrl-C",
		Long: "Play a device until Ctrl-C. It enrolls, or resumes from its key file, and prints its node ID.\n\n" +
			"It copies what is desired into what it reports. It answers each command with\n" +
			`{"ok":true,"command":…}, and reports the command's "set" member if that is an object.`,
		Args: between(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error { return s.run(cmd) },
		Annotations: hints{
			fault.Unauthenticated: "an enroll token works once, and a revoked device never again: for a new device, give a new --device-key and a new token, or none",
		}.notes(),
	}
	f := cmd.Flags()
	f.StringVar(&s.keyFile, "device-key", "device.key", "the device's key `FILE`; enrolling creates it")
	f.StringVar(&s.enrollToken, "enroll-token", "", "`TOKEN` to enroll with (default: mint one, as the tenant)")
	f.StringVar(&s.name, "name", "simulated", "`NAME` to enroll under")
	return a.clientFlags(cmd)
}

func (s *simulator) run(cmd *cobra.Command) (err error) {
	cfg := client.DeviceConfig{URL: s.options.URL}
	if cfg.HTTPClient, err = s.options.HTTPClient(); err != nil {
		return err
	}
	if s.device, err = client.LoadDevice(cfg, s.keyFile); errors.Is(err, fs.ErrNotExist) {
		err = s.enroll(cmd, cfg)
	} else if err == nil {
		s.log.line("Resuming from %s", s.keyFile)
	}
	if err != nil {
		return err
	}
	ctx, stop := interruptible(cmd)
	defer stop()
	s.out.line("%s", s.device.NodeID())
	return s.device.Run(ctx, client.DeviceHandler{
		Online: func() {
			s.desired = nil
			s.log.line("online")
		},
		Shadow:  s.follow,
		Command: s.answer,
		Error:   func(err error) { s.log.line("error    %v", err) },
	})
}

func (s *simulator) enroll(cmd *cobra.Command, cfg client.DeviceConfig) error {
	// A key that cannot be saved would waste the token, and leave a device that nobody is.
	trial, err := os.CreateTemp(filepath.Dir(s.keyFile), ".key-*")
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return hint.With(fmt.Errorf("cannot create %s: %w", s.keyFile, e.Err), "give a --device-key in a folder that you can write to")
	} else if err != nil {
		return err
	}
	if err := errors.Join(trial.Close(), os.Remove(trial.Name())); err != nil {
		return err
	}
	if s.enrollToken == "" {
		gateway, err := s.connect(cmd)
		if err != nil {
			return err
		}
		token, err := gateway.EnrollToken(cmd.Context())
		if err != nil {
			return err
		}
		cfg.URL, s.enrollToken = gateway.URL, token.Token
	}
	if s.device, err = client.EnrollDevice(cmd.Context(), cfg, s.enrollToken, s.name); err != nil {
		return err
	}
	if err := s.device.Save(s.keyFile); err != nil {
		return err
	}
	s.log.line("Enrolled; the device's key is in %s", s.keyFile)
	return nil
}

func (s *simulator) answer(command json.RawMessage) json.RawMessage {
	s.log.line("command  %s", command)
	if set, ok := members(command)["set"].(map[string]any); ok {
		s.report(set)
	}
	return fmt.Appendf(nil, `{"ok":true,"command":%s}`, command)
}

// follow goes by the last desired half where it can, since the reported half of a shadow lacks
// the reports that are on their way.
func (s *simulator) follow(shadow client.Shadow) {
	s.log.line("desired  %s (version %d)", shadow.Desired, shadow.Version)
	desired := members(shadow.Desired)
	if s.desired == nil {
		s.report(changes(members(shadow.Reported), desired, false))
	} else {
		s.report(changes(s.desired, desired, true))
	}
	s.desired = desired
}

func (s *simulator) report(patch map[string]any) {
	if len(patch) == 0 {
		return
	}
	encoded, err := safejson.Encode(patch, "")
	if err == nil {
		err = s.device.Report([]byte(encoded))
	}
	if err != nil {
		s.log.line("error    %v", err)
		return
	}
	s.log.line("report   %s", encoded)
}

// members decodes an object and leaves its numbers as they were written. Anything else has none.
func members(data json.RawMessage) (object map[string]any) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if decoder.Decode(&object) != nil {
		return nil
	}
	return object
}

// changes returns the merge patch that gives from the members of to, and with prune no others.
func changes(from, to map[string]any, prune bool) map[string]any {
	patch := map[string]any{}
	for name, value := range to {
		was, wasObject := from[name].(map[string]any)
		if now, isObject := value.(map[string]any); isObject && wasObject {
			if inner := changes(was, now, prune); len(inner) > 0 {
				patch[name] = inner
			}
		} else if !reflect.DeepEqual(from[name], value) {
			patch[name] = value
		}
	}
	for name := range from {
		if _, kept := to[name]; prune && !kept {
			patch[name] = nil
		}
	}
	return patch
}

// Package access has the commands that make keys, secure partitions, and grant and revoke access.
package access

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

func KeyCommand(s *session.Session) *cobra.Command {
	return usage.Parent("key", "Make the keys that secure a target, and change them", initCommand(s), rotateCommand(s))
}

// withKeys completes a command that only the holder of the key file can give.
func withKeys(s *session.Session, command *cobra.Command, do func(ctx context.Context, args []string) error) *cobra.Command {
	return s.Connected(command, func(ctx context.Context, args []string) error {
		if s.NoKeys != nil {
			return s.NoKeys
		}
		return do(ctx, args)
	})
}

func initCommand(s *session.Session) *cobra.Command {
	var masterKeyFile session.FilePath
	command := &cobra.Command{
		Use:   "init",
		Short: "Make the key file",
		Long: `Make the key file, which only you can read, and say what the target still needs.
Whoever has the file may do everything, and without it a secured partition cannot
be opened, so keep a copy somewhere safe. A key file is never overwritten.

A target gets its master key once, from 'serve --master-key-file' with this file.
If it already has one from another file, name that with --master-key-file here.`,
		Example: "  osdtarget key init\n  osdtarget key init --key-file lab.key --master-key-file master.hex",
		Args:    usage.ArgsFromUse,
		RunE: func(command *cobra.Command, _ []string) error {
			return initKeys(command.Context(), s, string(masterKeyFile))
		},
	}
	command.Flags().Var(&masterKeyFile, "master-key-file", "take the master key from this `FILE`, and make no new one")
	return command
}

func initKeys(ctx context.Context, s *session.Session, masterKeyFile string) error {
	path, _ := s.Signing.KeyFile()
	if path == "" {
		return usage.Errorf("there is no home folder for the key file; name a place with --key-file")
	}
	keys, isNew, err := keysFor(path, masterKeyFile)
	if err != nil {
		return err
	}
	targetErr := tryKeys(ctx, s, keys)
	if isNew && errors.Is(targetErr, client.ErrWrongKeys) {
		return errors.New("the target already has another master key; name the file that has it with --master-key-file")
	}
	isToStart := errors.Is(targetErr, client.ErrNoMasterKey) || errors.Is(targetErr, session.ErrNoTarget)
	if targetErr != nil && !isToStart {
		return session.AdviseOnKeys(targetErr, path)
	}
	done := "Kept the keys in"
	if isNew {
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := keys.Save(path); err != nil {
			return err
		}
		done = "Made the key file"
	}
	next := "The target has its keys. Next:\n  osdtarget partition secure PARTITION"
	if isToStart {
		next = "Start the target, or restart it, with:\n  osdtarget serve --master-key-file " + output.Escape(syntax.ShellQuote(path))
	}
	s.Report(output.Fields{"path": path, "created": isNew, "ready": !isToStart}, "%s %s\n%s", done, output.Quote(path), next)
	return nil
}

// keysFor returns the keys that are at path, or else those to put there.
func keysFor(path, masterKeyFile string) (keys *client.Keyring, isNew bool, err error) {
	wanted := client.NewKeyring()
	if masterKeyFile != "" {
		if wanted, err = client.ReadKeyFile(masterKeyFile); err != nil {
			return nil, false, err
		}
	}
	keys, err = client.ReadKeyFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return wanted, true, nil
	}
	if err == nil && masterKeyFile != "" && !bytes.Equal(keys.First(), wanted.First()) {
		err = fmt.Errorf("%s holds another key, and is never overwritten; name a new file with --key-file", output.Quote(path))
	}
	return keys, false, err
}

func tryKeys(ctx context.Context, s *session.Session, keys *client.Keyring) error {
	transport, err := s.DialTransport(ctx)
	if err != nil {
		return err
	}
	osd := client.New(transport)
	defer func() { _ = osd.Close() }() // every command has its status by then
	_, err = osd.WithKeys(ctx, keys)
	return err
}

func rotateCommand(s *session.Session) *cobra.Command {
	var master bool
	command := withKeys(s, &cobra.Command{
		Use:   "rotate [PARTITION]",
		Short: "Take back all grants, or those in one partition",
		Long: `Take back all grants on the device, or those in one partition, by changing the keys
that signed them. The key file and its copies go on working.

With --master the master key changes too. The new one is added to the key file, and
all other copies of the file stop working, so copy it again afterwards.`,
	}, func(ctx context.Context, args []string) error {
		ref := s.PartitionRef
		if len(args) > 0 {
			ref = args[0]
		}
		return rotate(ctx, s, ref, master, len(args) > 0 || ref != "")
	})
	command.Flags().BoolVar(&master, "master", false, "change the master key too")
	return command
}

func rotate(ctx context.Context, s *session.Session, ref string, master, isOnePartition bool) error {
	change, done := s.OSD.RotateKeys, "Took back all grants"
	result := output.Fields{"partition": nil, "master": master}
	switch {
	case master && isOnePartition:
		return usage.Errorf("--master is for the whole device, and takes no partition")
	case master:
		path, _ := s.Signing.KeyFile()
		change, done = s.OSD.RotateMasterKey, done+", and changed the master key. Replace your copies of "+output.Quote(path)
	case isOnePartition:
		partition, err := s.FindPartition(ctx, ref)
		if err != nil {
			return err
		}
		change, done = partition.RotateKey, done+" in partition "+output.Quote(ref)
		result["partition"] = partition.ID().String()
	}
	if err := change(ctx); err != nil {
		return err
	}
	s.Report(result, "%s", done)
	return nil
}

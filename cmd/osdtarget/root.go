package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
)

const (
	defaultDir    = "./osd-data"
	defaultListen = "127.0.0.1:3260"
	defaultTarget = "iscsi://" + defaultListen
	targetEnv     = "OSDTARGET_URL"
	// startupWait lets a command follow "osdtarget serve &" at once.
	startupWait = time.Second
	dialTimeout = 15 * time.Second
)

// app is one run of the program.
type app struct {
	stdin  io.Reader
	stdout *stickyWriter
	stderr io.Writer
	// started is set once the command line has been understood.
	started bool

	// The flags that all commands share.
	target, partitionRef string
	mapName              string
	json                 bool
	login                loginFlags

	// What a connected command works on.
	osd       *client.Client
	partition *client.Partition
}

// Help lists the commands in the order in which a newcomer needs them.
func init() { cobra.EnableCommandSorting = false }

func (a *app) rootCommand() *cobra.Command {
	root := parent("osdtarget", "An OSD-2 object storage device over iSCSI, and its client")
	root.Long = `An OSD-2 object storage device over iSCSI, and its client.

An OBJECT is the name that it was put under, or its ID in hex or decimal.
Where a word could be either, write name:123456 or id:123456.`
	root.Example = `  osdtarget demo
  osdtarget serve &
  osdtarget put run7.dat --attr temperature=372.5 --attr oxygen_mbar=1620
  osdtarget query 'temperature=350..400' 'oxygen_mbar>1500'`
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentPreRun = func(*cobra.Command, []string) { a.started = true }
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	flags := root.PersistentFlags()
	flags.StringVarP(&a.target, "target", "t", "", "the target's `URL`, or a device such as /dev/sg2 (default $"+targetEnv+", or "+defaultTarget+")")
	flags.StringVarP(&a.partitionRef, "partition", "p", "", "work in this `PARTITION`, by name or ID, and not the default one")
	flags.StringVar(&a.mapName, "map", "", "names of collections are those of this `MAP`, and not of those in none")
	flags.BoolVar(&a.json, "json", false, "print JSON")
	a.login.register(root)
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Run a target:", []*cobra.Command{
			a.serveCommand(), a.checkCommand(), a.backupCommand(), a.migrateCommand(), a.demoCommand(), a.benchCommand(), a.versionCommand(),
		}},
		{"Store and fetch:", []*cobra.Command{a.putCommand(), a.getCommand(), a.lsCommand(), a.statCommand(), a.cpCommand(), a.rmCommand()}},
		{"Describe and find:", []*cobra.Command{a.attrCommand(), a.queryCommand(), a.updateCommand(), a.collectionCommand()}},
		{"Compute on the device:", []*cobra.Command{a.fnCommand()}},
		{"Change an object in place:", []*cobra.Command{
			a.appendCommand(), a.truncateCommand(), a.clearCommand(), a.punchCommand(), a.mapCommand(), a.atomicCommand(),
		}},
		{"Keep history:", []*cobra.Command{a.snapshotCommand(), a.cloneCommand(), a.versionsCommand(), a.recordCommand()}},
		{"Manage the device:", []*cobra.Command{a.infoCommand(), a.partitionCommand(), a.flushCommand(), a.formatCommand()}},
		{"Speak raw OSD:", []*cobra.Command{a.cdbCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, command := range group.commands {
			command.GroupID = group.title
			root.AddCommand(command)
		}
	}
	return root
}

// parent returns a command that only holds others. Left to itself, cobra would
// answer a mistyped one with help and success.
func parent(name, short string, children ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{
		Use: name, Short: short, SuggestionsMinimumDistance: 2,
		Args: func(command *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			if guesses := command.SuggestionsFor(args[0]); len(guesses) > 0 {
				return usagef("unknown command %q; did you mean %s?", args[0], strings.Join(guesses, " or "))
			}
			return usagef("unknown command %q", args[0])
		},
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(children...)
	return command
}

// argsFromUse checks the number of arguments against the command's own usage line.
func argsFromUse(command *cobra.Command, args []string) error {
	words := strings.Fields(command.Use)[1:]
	if len(args) < len(words) && !strings.ContainsAny(words[len(args)], "[]") {
		return usagef("%s is missing", strings.TrimSuffix(words[len(args)], "..."))
	}
	if len(args) > len(words) && !strings.Contains(command.Use, "...") {
		if command.Flags().Lookup("dir") != nil {
			return usagef("unexpected argument %q; a folder goes after --dir", args[len(words)])
		}
		return usagef("unexpected argument %q", args[len(words)])
	}
	return nil
}

// connected completes a command that talks to a target.
func (a *app) connected(command *cobra.Command, do func(ctx context.Context, args []string) error) *cobra.Command {
	command.Args = argsFromUse
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		ctx := command.Context()
		if a.osd, err = a.dial(ctx); err != nil {
			return err
		}
		defer func() { _ = a.osd.Close() }() // every command has its status by then
		if a.partition, err = a.findPartition(ctx, cmp.Or(a.partitionRef, defaultPartitionName)); err != nil {
			return err
		}
		return do(ctx, args)
	}
	return command
}

func (a *app) url() string { return cmp.Or(a.target, os.Getenv(targetEnv), defaultTarget) }

func (a *app) dial(ctx context.Context) (*client.Client, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	config, err := a.login.dialConfig(a.url())
	if err != nil {
		return nil, err
	}
	osd, err := client.DialWith(ctx, a.url(), config)
	for started := time.Now(); errors.Is(err, syscall.ECONNREFUSED) && time.Since(started) < startupWait; {
		time.Sleep(startupWait / 20)
		osd, err = client.DialWith(ctx, a.url(), config)
	}
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		err = fmt.Errorf("no target is running at %s; start one with 'osdtarget serve', or name another with --target", a.url())
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("%s did not answer within %v", a.url(), dialTimeout)
	}
	return osd, adviseOnLogin(err, config)
}

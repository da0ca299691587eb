package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

type runOptions struct {
	output                        string
	collections                   []string
	offset, length, split, expect sizeFlag
	hasRange                      bool
}

func (a *app) fnRunCommand() *cobra.Command {
	var options runOptions
	command := &cobra.Command{
		Use:   "run FUNCTION [OBJECT...] [-- ARG...]",
		Short: "Run a function on objects, a collection or standard input",
		Long: `Run a function on the device. Its input is the objects in sequence, or with none
standard input. An OBJECT may also be a folder, or collection:NAME. The function's
own arguments come after --. The FUNCTION "default" is the one bound to the first input.

With --output the result stays on the device, as the whole content of that object,
which may be new or an input. If the function fails, nothing changes.`,
		Example: `  osdtarget fn run grep pump.log -- -i fault
  osdtarget fn run sum -c may -- f64
  osdtarget fn run select samples --split 2MiB -- 0 1 > low.bin
  osdtarget fn run compress pump.log -o pump.log.zst
  echo hello | osdtarget fn run sha256`,
	}
	a.connected(command, func(ctx context.Context, args []string) error {
		var call client.Call
		if dash := command.ArgsLenAtDash(); dash == 0 {
			return usagef("FUNCTION is missing before --")
		} else if dash > 0 {
			args, call.Args = args[:dash], args[dash:]
		}
		options.hasRange = command.Flags().Changed("offset") || command.Flags().Changed("length")
		if !command.Flags().Changed("length") {
			options.length = math.MaxInt64
		}
		call.Split, call.Expect = int64(options.split), int64(options.expect)
		inputs, err := a.findInputs(ctx, &call, args[1:], options)
		if err != nil {
			return err
		}
		f, err := a.findFunctionOrDefault(ctx, args[0])
		if err != nil {
			return err
		}
		return a.withinInputLimit(ctx, inputs, a.osd.MaxInputs(), func(inputs []runnable) error {
			for _, input := range inputs {
				call.Inputs = append(call.Inputs, input.Part(int64(options.offset), int64(options.length)))
			}
			return a.runFunction(ctx, f, call, options.output)
		})
	})
	flags := command.Flags()
	flags.StringVarP(&options.output, "output", "o", stdio, "the `OBJECT` to write, or - for standard output")
	flags.StringArrayVarP(&options.collections, "collection", "c", nil, "read the members of this `COLLECTION`, after any objects (repeatable)")
	flags.Var(&options.offset, "offset", "skip this `SIZE` of the one input")
	flags.Var(&options.length, "length", "read at most this `SIZE` of the one input")
	flags.Var(&options.split, "split", "run on each piece of this `SIZE` of the one object by itself, pipelined")
	flags.Var(&options.expect, "expect", "prepare for output of this `SIZE`, which spares a second run if it is far more than the input")
	return command
}

// findInputs resolves what a function runs on. If that is standard input, it goes into call.
func (a *app) findInputs(ctx context.Context, call *client.Call, refs []string, options runOptions) ([]namedInput, error) {
	refs = slices.Clone(refs)
	for _, ref := range options.collections {
		refs = append(refs, "collection:"+ref)
	}
	switch {
	case len(refs) == 0 && isTerminal(a.stdin):
		return nil, usagef("OBJECT is missing; to type the input, write -")
	case len(refs) == 0 || slices.Equal(refs, []string{stdio}):
		call.Stdin, refs = interruptible(ctx, a.stdin), nil
	case slices.Contains(refs, stdio):
		return nil, usagef("standard input cannot be mixed with objects")
	}
	var inputs []namedInput
	for _, ref := range refs {
		found, err := a.findRunnables(ctx, ref)
		if errors.Is(err, client.ErrNotExist) && len(refs) > 1 && call.Args == nil {
			return nil, fmt.Errorf("%w; the function's own arguments go last, after --", err)
		} else if err != nil {
			return nil, err
		}
		inputs = append(inputs, found...)
	}
	if options.hasRange && len(inputs) != 1 {
		return nil, usagef("--offset and --length take one object or collection")
	}
	return inputs, nil
}

// findRunnables resolves a collection, an object, or a folder's objects in the order of their names.
func (a *app) findRunnables(ctx context.Context, ref string) (found []namedInput, err error) {
	if strings.HasPrefix(ref, "collection:") {
		collection, err := a.findRunnable(ctx, ref)
		return []namedInput{{runnable: collection}}, err
	}
	s, err := a.selectObjects(ctx, ref, 0, "name")
	sortByName(s.entries)
	for i, entry := range s.entries {
		found = append(found, namedInput{
			runnable: a.partition.Object(entry.ID),
			name:     entry.Attrs["name"].String(),
			follows:  i > 0 && entry.ID > s.entries[i-1].ID,
		})
	}
	return found, err
}

func (a *app) findFunctionOrDefault(ctx context.Context, ref string) (*client.Function, error) {
	if ref == defaultFunctionName {
		return a.partition.Function(client.DefaultFunction), nil
	}
	return a.findFunction(ctx, ref)
}

func (a *app) runFunction(ctx context.Context, f *client.Function, call client.Call, output string) (err error) {
	switch {
	case output != stdio:
		return a.runToObject(ctx, f, call, output)
	case a.json:
		return a.runToJSON(ctx, f, call)
	}
	_, err = f.Run(ctx, call, a.stdout)
	return err
}

func (a *app) runToObject(ctx context.Context, f *client.Function, call client.Call, ref string) error {
	object, err := a.findObject(ctx, ref)
	if name, _ := splitRef(ref); errors.Is(err, client.ErrNotExist) && name != "" {
		object, err = f.Put(ctx, call, name, nil)
	} else if err == nil {
		if _, err = f.RunInto(ctx, call, object); err == nil {
			err = object.Flush(ctx)
		}
	}
	if err != nil {
		return err
	}
	attrs, err := object.Get(ctx, "name", "length")
	if entry := (client.Entry{ID: object.ID(), Attrs: attrs}); err == nil {
		a.report(entryRecord(wire.UserObject, entry), "Wrote %s to %s", size(attrs["length"].Int()), label(entry))
	}
	return err
}

// maxJSONOutput is the most output that --json holds in memory.
const maxJSONOutput = 16 << 20

type jsonOutput struct{ bytes.Buffer }

func (o *jsonOutput) Write(p []byte) (int, error) {
	if o.Len()+len(p) > maxJSONOutput {
		return 0, fmt.Errorf("--json shows up to %s of output; leave it out, or add --output", size(maxJSONOutput))
	}
	return o.Buffer.Write(p)
}

func (a *app) runToJSON(ctx context.Context, f *client.Function, call client.Call) error {
	var output jsonOutput
	length, err := f.Run(ctx, call, &output)
	if err != nil {
		return err
	}
	if utf8.Valid(output.Bytes()) {
		a.report(record{"length": length, "text": output.String()}, "")
	} else {
		a.report(record{"length": length, "bytes": client.Bytes(output.Bytes()).String()}, "")
	}
	return nil
}

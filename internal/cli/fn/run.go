package fn

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

type runOptions struct {
	output                        string
	collections                   []string
	offset, length, split, expect syntax.SizeFlag
	hasRange                      bool
}

func fnRunCommand(s *session.Session) *cobra.Command {
	var options runOptions
	command := &cobra.Command{
		Use:   "run FUNCTION [OBJECT...] [-- ARG...]",
		Short: "Run a function on objects, a collection or standard input",
		Long: `Run a function on the device. Its input is the objects in sequence, or with none
standard input. An OBJECT may also be a folder, or collection:NAME. The function's
own arguments come after --. The FUNCTION "default" is the one bound to the first input.

With --output the result stays on the device, as the whole content of that object,
which may be new or an input. If the function fails, nothing changes. Its standard
error is shown once it has ended.`,
		Example: `  osdtarget fn run grep pump.log -- -i fault
  osdtarget fn run sum -c may -- f64
  osdtarget fn run max yields.txt -- text
  osdtarget fn run select samples --split 2MiB -- 0 1 > low.bin
  osdtarget fn run compress pump.log -o pump.log.zst
  echo hello | osdtarget fn run sha256`,
	}
	s.Connected(command, func(ctx context.Context, args []string) error {
		call := client.Call{Stderr: escapedLines{s.Stderr}}
		if dash := command.ArgsLenAtDash(); dash == 0 {
			return usage.Errorf("FUNCTION is missing before --")
		} else if dash > 0 {
			args, call.Args = args[:dash], args[dash:]
		}
		options.hasRange = command.Flags().Changed("offset") || command.Flags().Changed("length")
		if !command.Flags().Changed("length") {
			options.length = math.MaxInt64
		}
		call.Split, call.Expect = int64(options.split), int64(options.expect)
		inputs, err := findInputs(ctx, s, &call, args[1:], options)
		if err != nil {
			return err
		}
		f, err := findFunctionOrDefault(ctx, s, args[0])
		if err != nil {
			return err
		}
		err = withinInputLimit(ctx, s, inputs, s.OSD.MaxInputs(), func(inputs []runnable) error {
			for _, input := range inputs {
				call.Inputs = append(call.Inputs, input.Part(int64(options.offset), int64(options.length)))
			}
			return runFunction(ctx, s, f, call, options.output)
		})
		if advice := splitAdvice[args[0]]; advice != "" && call.Split > 0 && err == nil {
			s.Note("osdtarget: with --split, %s %s", args[0], advice)
		}
		return err
	})
	flags := command.Flags()
	flags.StringVarP(&options.output, "output", "o", local.Stdio, "the `OBJECT` to write, or - for standard output")
	flags.StringArrayVarP(&options.collections, "collection", "c", nil, "read the members of this `COLLECTION`, after any objects (repeatable)")
	flags.Var(&options.offset, "offset", "skip this `SIZE` of the one input")
	flags.Var(&options.length, "length", "read at most this `SIZE` of the one input")
	flags.Var(&options.split, "split", "run on each piece of this `SIZE` of the one object by itself, pipelined")
	flags.Var(&options.expect, "expect", "prepare for output of this `SIZE`, which spares a second run if it is far more than the input")
	return command
}

// splitAdvice has the built-ins whose answer for pieces is not that for the whole.
var splitAdvice = map[string]string{
	"grep":  "sees a line that crosses from one piece to the next as two lines",
	"count": answersEachPiece, "sum": answersEachPiece, "min": answersEachPiece, "max": answersEachPiece, "sha256": answersEachPiece,
}

const answersEachPiece = "gives an answer for each piece, and none for the whole"

// escapedLines keeps a function's standard error from steering a terminal. Each write is all that one run has said.
type escapedLines struct{ to io.Writer }

func (e escapedLines) Write(p []byte) (int, error) {
	for line := range strings.Lines(string(p)) {
		fields := strings.Split(strings.TrimRight(line, "\r\n"), "\t")
		for i := range fields {
			fields[i] = output.Escape(fields[i])
		}
		if _, err := fmt.Fprintln(e.to, strings.Join(fields, "\t")); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// findInputs resolves what a function runs on. If that is standard input, it goes into call.
func findInputs(ctx context.Context, s *session.Session, call *client.Call, refs []string, options runOptions) ([]namedInput, error) {
	refs = slices.Clone(refs)
	for _, ref := range options.collections {
		refs = append(refs, "collection:"+ref)
	}
	switch {
	case len(refs) == 0 && output.IsTerminal(s.Stdin):
		return nil, usage.Errorf("OBJECT is missing; to type the input, write -")
	case len(refs) == 0 || slices.Equal(refs, []string{local.Stdio}):
		call.Stdin, refs = session.Interruptible(ctx, s.Stdin), nil
	case slices.Contains(refs, local.Stdio):
		return nil, usage.Errorf("standard input cannot be mixed with objects")
	}
	var inputs []namedInput
	for _, ref := range refs {
		found, err := findRunnables(ctx, s, ref)
		if errors.Is(err, client.ErrNotExist) && len(refs) > 1 && call.Args == nil {
			return nil, fmt.Errorf("%w; the function's own arguments go last, after --", err)
		} else if err != nil {
			return nil, err
		}
		inputs = append(inputs, found...)
	}
	if len(inputs) == 0 && len(refs) > 0 {
		return nil, fmt.Errorf("%s holds only folders, so there is nothing to run on", output.Quote(refs[0]))
	}
	if options.hasRange && len(inputs) != 1 {
		return nil, usage.Errorf("--offset and --length take one object or collection")
	}
	return inputs, nil
}

// findRunnables resolves a collection, an object, or a folder's objects in the order of their names.
// It leaves out the empty objects that stand for folders.
func findRunnables(ctx context.Context, s *session.Session, ref string) (found []namedInput, err error) {
	if strings.HasPrefix(ref, "collection:") {
		collection, err := findRunnable(ctx, s, ref)
		return []namedInput{{runnable: collection}}, err
	}
	selected, err := bulk.Select(ctx, s, ref, 0, "name", "length")
	bulk.SortByName(selected.Entries)
	isAdjacent := false // to the last input, with no folder's object between them that a stand-in would take in
	for _, entry := range selected.Entries {
		name := entry.Attrs["name"].String()
		isFolder := strings.HasSuffix(name, "/") && entry.Attrs["length"].Int() == 0
		if isFolder && selected.Folder != "" {
			isAdjacent = false
			continue
		}
		found = append(found, namedInput{
			runnable: s.Partition.Object(entry.ID),
			name:     name,
			// The first name stays by itself, for the default function is the one bound to the first input.
			follows: isAdjacent && found[len(found)-1].name != found[0].name,
		})
		isAdjacent = true
	}
	return found, err
}

func findFunctionOrDefault(ctx context.Context, s *session.Session, ref string) (*client.Function, error) {
	if ref == defaultFunctionName {
		return s.Partition.Function(client.DefaultFunction), nil
	}
	return findFunction(ctx, s, ref)
}

func runFunction(ctx context.Context, s *session.Session, f *client.Function, call client.Call, to string) (err error) {
	switch {
	case to != local.Stdio:
		return runToObject(ctx, s, f, call, to)
	case s.JSON:
		return runToJSON(ctx, s, f, call)
	}
	_, err = f.Run(ctx, call, s.Stdout)
	return err
}

func runToObject(ctx context.Context, s *session.Session, f *client.Function, call client.Call, ref string) error {
	object, err := s.FindExactObject(ctx, ref)
	if name, _ := session.SplitRef(ref); errors.Is(err, client.ErrNotExist) && name != "" {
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
		s.Report(output.EntryFields(wire.UserObject, entry), "Wrote %s to %s", output.Size(attrs["length"].Int()), output.Label(entry))
	}
	return err
}

// maxJSONOutput is the most output that --json holds in memory.
const maxJSONOutput = 16 << 20

type jsonOutput struct{ bytes.Buffer }

func (o *jsonOutput) Write(p []byte) (int, error) {
	if o.Len()+len(p) > maxJSONOutput {
		return 0, fmt.Errorf("--json shows up to %s of output; leave it out, or add --output", output.Size(maxJSONOutput))
	}
	return o.Buffer.Write(p)
}

func runToJSON(ctx context.Context, s *session.Session, f *client.Function, call client.Call) error {
	var result jsonOutput
	length, err := f.Run(ctx, call, &result)
	if err != nil {
		return err
	}
	if utf8.Valid(result.Bytes()) {
		s.Report(output.Fields{"length": length, "text": result.String()}, "")
	} else {
		s.Report(output.Fields{"length": length, "bytes": client.Bytes(result.Bytes()).String()}, "")
	}
	return nil
}

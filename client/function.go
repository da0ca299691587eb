package client

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// ErrFunction says that a function failed or passed a limit, and so changed nothing.
var ErrFunction = errors.New("function failed")

// DefaultFunction stands for whichever function is bound to the first input of a [Call].
const DefaultFunction ID = 0

// Function is code that runs on the device: a built-in, or a WASI command of one partition.
type Function struct {
	partition *Partition
	id        ID
}

// FunctionInfo describes a function.
type FunctionInfo struct {
	ID   ID
	Name string
	// Usage is a line about the arguments and output of a built-in.
	Usage string
	// CodeLen and Digest are the length and SHA-256 of registered code.
	CodeLen int64
	Digest  [32]byte
}

// IsBuiltin reports whether the function is part of the device.
func (i FunctionInfo) IsBuiltin() bool { return i.ID < wire.FirstID }

// Platform is what a device offers to functions.
type Platform struct {
	Runtime string
	// The limits of one run, and of one function's code. Sizes are in bytes.
	MaxTime                       time.Duration
	MaxMemory, MaxOutput, MaxCode int64
	// MaxRuns is how many functions run at once. Others wait.
	MaxRuns  int
	Builtins []FunctionInfo
}

// Platform reads the device's runtime, limits and built-in functions.
func (c *Client) Platform(ctx context.Context) (Platform, error) {
	page, err := c.page(ctx, wire.PlatformPage)
	if err != nil {
		return Platform{}, err
	}
	number := func(id wire.AttrID) int64 { return int64(wire.Uint(page[id.Number])) }
	platform := Platform{
		Runtime: string(page[wire.RootRuntime.Number]), MaxTime: time.Duration(number(wire.RootFunctionTime)) * time.Millisecond,
		MaxMemory: number(wire.RootFunctionMemory), MaxOutput: number(wire.RootFunctionOutput),
		MaxCode: number(wire.RootFunctionCode), MaxRuns: int(number(wire.RootFunctionRuns)),
	}
	for line := range strings.Lines(string(page[wire.RootBuiltins.Number])) {
		var info FunctionInfo
		if _, err := fmt.Sscanf(line, "%d %s", &info.ID, &info.Name); err != nil {
			return Platform{}, fmt.Errorf("the device describes a built-in function as %q: %w", line, err)
		}
		_, usage, _ := strings.Cut(line, " "+info.Name)
		info.Usage = strings.Trim(usage, ": \n")
		platform.Builtins = append(platform.Builtins, info)
	}
	return platform, nil
}

// Function addresses the function with this ID, or [DefaultFunction].
func (p *Partition) Function(id ID) *Function { return &Function{p, id} }

// ID returns the function's ID. Functions have IDs of their own, apart from objects.
func (f *Function) ID() ID { return f.id }

// Functions lists the built-ins and the partition's own functions, in ID order.
func (p *Partition) Functions(ctx context.Context) ([]FunctionInfo, error) {
	platform, err := p.client.Platform(ctx)
	if err != nil {
		return nil, err
	}
	page, err := p.page(ctx, wire.FunctionsPage)
	if err != nil && !p.lacksDefault(err) {
		return nil, err
	}
	all := platform.Builtins
	for _, value := range page {
		info, err := wire.ParseFunctionInfo(value)
		if err != nil {
			return nil, err
		}
		all = append(all, FunctionInfo{ID: info.ID, Name: info.Name, CodeLen: int64(info.CodeLen), Digest: info.Digest})
	}
	slices.SortFunc(all, func(a, b FunctionInfo) int { return cmp.Compare(a.ID, b.ID) })
	return all, nil
}

func (p *Partition) functionsNamed(ctx context.Context, name string) ([]FunctionInfo, error) {
	all, err := p.Functions(ctx)
	if err != nil {
		return nil, err
	}
	return withName(p.client, all, name, func(info FunctionInfo) string { return info.Name })
}

// LookupFunction finds a function by name. While one replaces another, it finds the newer.
func (p *Partition) LookupFunction(ctx context.Context, name string) (*Function, error) {
	named, err := p.functionsNamed(ctx, name)
	if err != nil {
		return nil, err
	}
	if len(named) == 0 {
		return nil, fail(ErrNotExist, "no function is named %q", name)
	}
	return p.Function(named[len(named)-1].ID), nil
}

// Register stores a WASI command as a function, once the device has checked and compiled it.
//
// A function that has the name already is replaced: the new one has a new ID, and
// takes over its bindings. The same code again changes nothing. The name of a
// built-in gives [ErrExist].
func (p *Partition) Register(ctx context.Context, name string, code []byte) (*Function, error) {
	if name == "" {
		return nil, errors.New("the name of the function is empty")
	}
	previous, err := p.WithExactNames().functionsNamed(ctx, name)
	switch {
	case err != nil:
		return nil, err
	case len(previous) == 1 && previous[0].IsBuiltin():
		return nil, fail(ErrExist, "%s is the name of a built-in function; choose another", name)
	case len(previous) == 1 && previous[0].Digest == sha256.Sum256(code):
		return p.Function(previous[0].ID), nil
	}
	request := p.activeRequest(wire.Create, wire.OnFunction, wire.Active{Code: code, Args: []string{name}})
	id, err := p.create(ctx, request, p.schema(wire.Partition), nil)
	if err != nil {
		return nil, err
	}
	f := p.Function(id)
	for _, old := range slices.DeleteFunc(previous, FunctionInfo.IsBuiltin) {
		if err := f.supersede(ctx, p.Function(old.ID)); err != nil {
			return nil, fmt.Errorf("function %v has not yet replaced %v; register it again: %w", id, old.ID, err)
		}
	}
	return f, nil
}

// supersede takes over the bindings of another function, and removes it.
func (f *Function) supersede(ctx context.Context, old *Function) error {
	p, value := f.partition, wire.AppendID(nil, old.id)
	bound, err := p.matches(ctx, 0, &wire.QueryList{All: true, Criteria: []wire.Criterion{{ID: wire.UserFunction, Min: value, Max: value}}})
	if err != nil {
		return err
	}
	// An object that has gone needs no binding, but this function having gone is an error.
	rebind := func(h handle) error {
		if err := h.bind(ctx, f); senseOf(err).Field != wire.FieldObject {
			return err
		}
		return nil
	}
	if err := forEach(ctx, bound, func(id ID) error { return rebind(p.Object(id).handle) }); err != nil {
		return err
	}
	const key = "default-function"
	for entry, err := range p.Collections(ctx, key) {
		if err == nil && ID(entry.Attrs[key].Uint()) == old.id {
			err = rebind(p.Collection(entry.ID).handle)
		}
		if err != nil {
			return err
		}
	}
	return ignoreMissing(old.Remove(ctx))
}

// Remove cancels the function and its bindings. Runs that have started go on.
func (f *Function) Remove(ctx context.Context) error {
	request := f.partition.activeRequest(wire.Remove, wire.OnFunction, wire.Active{Function: f.id})
	return f.explain(ctx, f.partition.client.send(ctx, request), nil)
}

// Bind makes f the object's default function, which its attribute "default-function" then shows.
func (o *Object) Bind(ctx context.Context, f *Function) error { return o.bind(ctx, f) }

// Unbind leaves the object without a default function.
func (o *Object) Unbind(ctx context.Context) error { return o.binding(ctx, wire.Remove, 0) }

// Bind makes f the default function of the collection as a whole, not of each member.
func (c *Collection) Bind(ctx context.Context, f *Function) error { return c.bind(ctx, f) }

// Unbind leaves the collection without a default function.
func (c *Collection) Unbind(ctx context.Context) error { return c.binding(ctx, wire.Remove, 0) }

func (h handle) bind(ctx context.Context, f *Function) error {
	if err := f.checkPartition(h); err != nil {
		return err
	}
	return f.explain(ctx, h.binding(ctx, wire.Create, f.id), nil)
}

// inheritBinding binds the default function among another object's attributes, if there is one.
func (o *Object) inheritBinding(ctx context.Context, attrs []wire.Attr) error {
	if function := boundFunction(attrs); function != 0 {
		return ignoreMissing(o.bind(ctx, o.parent().Function(function)))
	}
	return nil
}

// boundFunction returns the default function among an object's attributes, or 0.
func boundFunction(attrs []wire.Attr) ID {
	for _, a := range attrs {
		if a.ID == wire.UserFunction {
			return ID(wire.Uint(a.Value))
		}
	}
	return 0
}

func (h handle) binding(ctx context.Context, action wire.Action, function ID) error {
	control := wire.OnObjectBinding
	if h.kind == wire.Collection {
		control = wire.OnCollectionBinding
	}
	return h.client.send(ctx, h.activeRequest(action, control, wire.Active{Function: function}))
}

func (h handle) activeRequest(action wire.Action, control wire.Options, fields wire.Active) *wire.Request {
	request := h.request(action)
	request.Options, request.Active = control, &fields
	return request
}

// checkPartition matters because in another partition the same ID is another function.
func (f *Function) checkPartition(h handle) error {
	if own := f.partition.partition; f.id >= wire.FirstID && own != h.partition {
		return fmt.Errorf("function %v belongs to partition %v, and %v %v to partition %v", f.id, own, h.kind, h.object, h.partition)
	}
	return nil
}

// explain ties a refusal to its sentinel. The sense data does not tell a missing function or input from a bad range.
func (f *Function) explain(ctx context.Context, err error, inputs []span) error {
	switch sense := senseOf(err); {
	case sense.Key == scsi.AbortedCommand && sense.Code == scsi.NoAdditionalSense:
		return &failure{err.Error(), []error{err, ErrFunction}}
	case sense.Code != scsi.InvalidFieldInList:
		return err
	}
	all, listErr := f.partition.Functions(ctx)
	isGone := listErr == nil && f.id != DefaultFunction && !slices.ContainsFunc(all, func(i FunctionInfo) bool { return i.ID == f.id })
	if isGone || errors.Is(forEach(ctx, inputs, func(s span) error { _, err := s.get(ctx); return err }), ErrNotExist) {
		return &failure{err.Error(), []error{err, ErrNotExist}}
	}
	return err
}

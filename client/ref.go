package client

import (
	"context"
	"fmt"
	"strings"

	"osdtarget/osdcmd/wire"
)

// Ref says which object is meant: an [*Object] or a [Name].
type Ref interface {
	// address returns an operation on the object, without a code.
	address(p *Partition) (wire.BatchOp, error)
	// resolve finds the object without BATCH.
	resolve(ctx context.Context, p *Partition) (*Object, error)
}

// Name is the [Ref] of the one object that has this name, as [Partition.Lookup] finds it.
type Name string

func (n Name) address(*Partition) (wire.BatchOp, error) {
	if err := checkName(string(n)); err != nil {
		return wire.BatchOp{}, err
	}
	return wire.BatchOp{By: wire.ByName, Name: string(n)}, checkNoNUL(string(n))
}

func (n Name) resolve(ctx context.Context, p *Partition) (*Object, error) {
	return p.Lookup(ctx, string(n))
}

func (o *Object) address(p *Partition) (wire.BatchOp, error) {
	if o.partition != p.partition {
		return wire.BatchOp{}, fmt.Errorf("object %v is in partition %v, and one call works on one partition, here %v", o.object, o.partition, p.partition)
	}
	return wire.BatchOp{By: wire.ByID, Object: o.object}, nil
}

func (o *Object) resolve(context.Context, *Partition) (*Object, error) { return o, nil }

// namesOf returns the names by which operations address their objects.
func namesOf(ops []wire.BatchOp) (names []string) {
	for i := range ops {
		if ops[i].By == wire.ByName {
			names = append(names, ops[i].Name)
		}
	}
	return names
}

func checkName(name string) error {
	if name == "" || len(name) > maxNameLen {
		return fmt.Errorf("the name of an object has 1 to %d bytes, not %d", maxNameLen, len(name))
	}
	return nil
}

func checkNoNUL(name string) error {
	if strings.Contains(name, "\x00") {
		return fmt.Errorf("the name %.80q has a NUL in it, which the device takes for its end", name)
	}
	return nil
}

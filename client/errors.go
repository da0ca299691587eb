package client

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"osdtarget/internal/tools/steady"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// The errors to test for with [errors.Is].
var (
	// ErrNotExist says that no partition, collection or object has that ID or name.
	ErrNotExist = fs.ErrNotExist
	// ErrExist says that a requested ID is taken, or the name that an [AtomicBatch] creates.
	ErrExist = fs.ErrExist
	// ErrNotEmpty says that a partition or collection to remove still has members.
	ErrNotEmpty = errors.New("not empty")
	// ErrNoSpace says that a quota is reached or the device is full.
	ErrNoSpace = errors.New("no space")
	// ErrPermission says that only an administrator may do that, or that the command lacks a credential which allows it.
	ErrPermission = fs.ErrPermission
	// ErrNoMasterKey says that a device cannot check signatures, because it has never been given a master key.
	ErrNoMasterKey = errors.New("the target has no master key")
	// ErrWrongKeys says that a device has another master key than the client.
	ErrWrongKeys = errors.New("wrong keys")
	// ErrUnsigned says that a secured partition or root has refused an unsigned command. The error is also [ErrPermission].
	ErrUnsigned = fail(ErrPermission, "that is secured, and the command was not signed")
	// ErrPlacement says that a [Placement] is not on offer, or that a partition which exists has another.
	ErrPlacement = errors.New("the placement cannot be met")
	// ErrOverbooked says that a reservation needs more of the device than is free.
	ErrOverbooked = errors.New("overbooked")
	// ErrReadOnly says that a snapshot was to be changed.
	ErrReadOnly = errors.New("read-only")
	// ErrNoVersion says that an object does not have that version, or is not versioned.
	ErrNoVersion = errors.New("no such version")
	// ErrCondition says that a condition on records did not hold. The error is also a [*ConditionError].
	ErrCondition = errors.New("condition failed")
	// ErrAmbiguous says that several objects have the name.
	ErrAmbiguous = errors.New("ambiguous name")
	// ErrChanged says that an object was rewritten while it was being downloaded, or a file while it was being put.
	ErrChanged = steady.ErrChanged
	// ErrTooLarge says that an [AtomicBatch] does not fit one command, or that an object is too long for [Partition.ReadMany].
	ErrTooLarge = errors.New("too large")
	// ErrUnknownAttr says that a key names no attribute.
	ErrUnknownAttr = errors.New("unknown attribute")
	// ErrType says that a value does not suit its attribute.
	ErrType = errors.New("wrong type")
)

// failure is an error in words of its own that matches others.
type failure struct {
	text    string
	matches []error
}

func (f *failure) Error() string   { return f.text }
func (f *failure) Unwrap() []error { return f.matches }

func fail(sentinel error, format string, args ...any) error {
	return &failure{fmt.Sprintf(format, args...), []error{sentinel}}
}

// classify words a refusal and ties it to its sentinel.
func classify(request *wire.Request, err error) error {
	sense, ok := errors.AsType[*wire.Error](err)
	if !ok {
		return err
	}
	f := &failure{sense.Reason, []error{sense}}
	if f.text == "" {
		f.text = fmt.Sprintf("%v: %v", request.Action, sense)
	}
	if sentinel := sentinelFor(request, sense); sentinel != nil {
		f.matches = append(f.matches, sentinel)
	}
	return f
}

func sentinelFor(request *wire.Request, sense *wire.Error) error {
	switch sense.Code {
	case scsi.ContainsUserObjects:
		return ErrNotEmpty
	case scsi.QuotaError:
		return ErrNoSpace
	case scsi.AccessDenied:
		return ErrPermission
	case scsi.WriteProtected:
		return ErrReadOnly
	case scsi.MiscompareDuringVerify:
		if request.Action == wire.Batch {
			return ErrExist
		}
		return &ConditionError{Op: int(sense.Info)}
	case scsi.InvalidFieldInList:
		if slices.ContainsFunc(sense.Attrs, wire.AttrID.IsPlacement) {
			return ErrPlacement
		}
		onVersion := request.Version != nil || slices.Contains([]wire.Action{wire.ListVersions, wire.RollBack, wire.TrimVersions}, request.Action)
		if onVersion && len(sense.Attrs) == 0 {
			return ErrNoVersion
		}
	case scsi.InsufficientResources:
		if slices.Contains(sense.Attrs, wire.PartitionShare) || slices.Contains(sense.Attrs, wire.PartitionDeadline) {
			return ErrOverbooked
		}
	case scsi.InvalidFieldInCDB:
		if sense.Field == wire.FieldAction {
			return errors.ErrUnsupported
		}
		if slices.Contains(securityFields, sense.Field) {
			return ErrPermission
		}
		// A taken ID and a missing one have the same sense, so the command decides.
		if field, id, creates := requestedID(request); creates && field == sense.Field {
			if id < wire.FirstID {
				return nil
			}
			return ErrExist
		}
		namesCollection := request.Action == wire.Query || request.Action == wire.CreateTrackingCollection
		if sense.Field == wire.FieldPartition || sense.Field == wire.FieldObject ||
			sense.Field == wire.FieldAddress && namesCollection {
			return ErrNotExist
		}
	}
	return nil
}

// securityFields are those for which a device refuses a capability or a signature.
var securityFields = []wire.Field{
	wire.FieldCapability, wire.FieldKeyVersion, wire.FieldSecurity, wire.FieldExpiry, wire.FieldCreated,
	wire.FieldPermissions, wire.FieldPolicyTag, wire.FieldBootEpoch, wire.FieldRequestValue,
}

// requestedID returns where a command that creates something asks for its ID.
func requestedID(request *wire.Request) (field wire.Field, id ID, creates bool) {
	if request.IsActive() && request.Options&wire.ActiveControl != wire.OnFunction {
		return 0, 0, false // binding is a CREATE on something that exists
	}
	switch traits := request.Action.Traits(); {
	case traits.Scope == wire.NewPartition:
		return wire.FieldPartition, request.Partition, true
	case traits.Reports == wire.CurrentObject, traits.Reports == wire.CurrentPartition:
		return wire.FieldObject, request.Object, true
	}
	return 0, 0, false
}

// senseOf returns the refusal in err, or a zero one.
func senseOf(err error) wire.Error {
	if sense, ok := errors.AsType[*wire.Error](err); ok {
		return *sense
	}
	return wire.Error{}
}

func refusesAttr(err error, id wire.AttrID) bool {
	sense := senseOf(err)
	return sense.Code == scsi.InvalidFieldInList && slices.Contains(sense.Attrs, id)
}

// refusesDefinition reports whether err refuses an entry of a partition's names page.
func refusesDefinition(err error) bool {
	return slices.ContainsFunc(senseOf(err).Attrs, func(id wire.AttrID) bool { return id.Page == wire.NamesPage })
}

// ignoreMissing is for removing what somebody else may have removed first.
func ignoreMissing(err error) error {
	if errors.Is(err, ErrNotExist) {
		return nil
	}
	return err
}

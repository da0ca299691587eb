package client

import (
	"context"
	"errors"

	"osdtarget/osdcmd/wire"
)

// Each write to a versioned object is a version, so a put gathers its data in a
// direct object like any other, and then copies it over with one command.

const versionedKey = "versioned"

// becomeVersioned swaps the upload's object for a versioned copy, if it is to be a new versioned object.
func (u *upload) becomeVersioned(ctx context.Context) error {
	if u.versioned != nil || u.attrs[versionedKey].IsZero() {
		return nil
	}
	direct, attrs := u.object, Attrs{nameKey: String(unfinishedPrefix + u.name), versionedKey: u.attrs[versionedKey]}
	copied, err := direct.parent().Copy(ctx, AnyID, attrs, Source{Object: direct})
	if err != nil {
		return ignoreMissing(err) // a later put has overtaken this one, which takeName finds out
	}
	u.object = copied
	return ignoreMissing(finish(ctx, direct.Remove))
}

// becomeVersion makes the upload the next version of the object that has its name.
func (u *upload) becomeVersion(ctx context.Context) error {
	request := u.versioned.copyRequest(wire.CopyToVersion, []Source{{Object: u.object}})
	request.Set = u.set
	err := u.object.client.send(ctx, request)
	if errors.Is(err, ErrNotExist) {
		return fail(ErrNotExist, "somebody removed %q while it was being put", u.name)
	}
	// The data is gone if a later put has overtaken this one.
	if err := ignoreMissing(blameMissing(ctx, err, []*Object{u.object})); err != nil {
		return err
	}
	u.winner = u.versioned
	return ignoreMissing(finish(ctx, u.object.Remove))
}

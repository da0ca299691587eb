package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/tools/nameform"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
)

// WithGrant returns a client on the same connection that signs its commands on the grant's object, and sends all others
// unsigned. Looking up that object or its partition by name is answered from the grant. Refusals match [ErrPermission].
func (c *Client) WithGrant(grant *Grant) *Client {
	signing := c.signingCopy()
	signing.grantee = &grantee{signer: signer{transport: c.transport}, grant: grant}
	return signing
}

// grantee signs for the holder of a grant.
type grantee struct {
	signer
	grant *Grant
}

func (g *grantee) do(ctx context.Context, request *wire.Request, in []byte) (int, error) {
	var credentials []security.Credential
	isOnObject := request.Partition == g.grant.Partition() && request.Object == g.grant.Object()
	if isOnObject && len(request.Needs(0)) == 1 {
		credentials = []security.Credential{g.grant.credential}
	}
	n, err := g.send(ctx, request, in, credentials)
	if sense, refused := errors.AsType[*wire.Error](err); refused && errors.Is(err, ErrPermission) {
		if words := g.grant.explain(request, sense.Field, credentials != nil); words != "" {
			err = &failure{text: words, matches: []error{err}}
		}
	}
	return n, err
}

// explain words the refusal of a command for this field, or returns "".
func (g *Grant) explain(request *wire.Request, field wire.Field, wasSigned bool) string {
	const ask = "; ask for a new one"
	isDefining := len(request.Set) > 0 && request.Set[0].ID.Page == wire.NamesPage
	switch {
	case field == wire.FieldSecurity && isDefining:
		return "the credential does not allow a new attribute name or type; use one that the partition had when it was made"
	case field == wire.FieldSecurity && !wasSigned, field == wire.FieldPermissions, field == wire.FieldCapability:
		return fmt.Sprintf("the credential does not allow that; it allows %v", g)
	case field == wire.FieldSecurity:
		return "the partition now wants a stronger method than the credential has" + ask
	case field == wire.FieldExpiry:
		return "the credential expired at " + g.Expires().Format(time.RFC3339) + ask
	case field == wire.FieldPolicyTag:
		return "the credential has been revoked" + ask
	case field == wire.FieldCreated:
		return "the credential is for an object that has been removed" + ask
	case field == wire.FieldKeyVersion, field == wire.FieldRequestValue:
		return "the credential has been revoked by a change of keys, or has been altered, or is for another target" + ask
	}
	return ""
}

// grant returns the client's grant if that is for an object of this partition, or else nil.
func (p *Partition) grant() *Grant {
	if g := p.client.grantee; g != nil && g.grant.Partition() == p.partition {
		return g.grant
	}
	return nil
}

// isGrantedName reports whether name stands for one that a grant carries.
func (c *Client) isGrantedName(name, granted string) bool {
	return name != "" && (name == granted || !c.exactNames && nameform.Key(name) == nameform.Key(granted))
}

// Overwrite replaces the object's data with all of r, and flushes it. It is for the holder of a grant, who may not
// create the object that [Partition.Put] needs. It works in place, so readers can see a mixture, and a failure leaves one.
func (o *Object) Overwrite(ctx context.Context, r io.Reader) (written int64, err error) {
	buffer := bufpool.Get(chunkLen)
	defer bufpool.Put(buffer)
	to := io.NewOffsetWriter(o.Data(ctx), 0)
	if written, err = io.CopyBuffer(to, struct{ io.Reader }{r}, buffer); err != nil {
		return written, err
	}
	state, err := o.dataState(ctx)
	// Unlike setting the length, this takes no right to set attributes.
	if excess := int64(state.length) - written; err == nil && excess > 0 {
		err = o.Punch(ctx, written, excess)
	}
	if err != nil {
		return written, err
	}
	return written, o.Flush(ctx)
}

// Package client stores, finds and changes objects on an OSD-2 device.
//
// [Dial] connects over iSCSI or /dev/sg*, and [New] takes any transport. A device holds
// partitions, and a [Partition] holds objects and collections of them. An
// [Object] or [Collection] is only an address: making one sends nothing, and
// there is nothing to close.
//
// Everything has attributes, which [Attrs] holds by key. A key is one of:
//
//   - a built-in name such as "name", "length" or "modified" ([wire.KnownAttrs]);
//   - a name of your own such as "temperature", on objects. The first value
//     defines the name and its type on the device, for every client;
//   - a raw page and number such as "0x10000:1", whose value is plain bytes.
//
// A name that nothing has finds the same name in another Unicode normal form:
// see [Client.WithExactNames].
//
// Many small objects go fastest together: see [Batch], [AtomicBatch],
// [Partition.ReadMany] and [Partition.LookupMany].
//
// A secured partition wants signed commands: see [Client.WithKeys] and [Client.WithGrant].
//
// Every method but those of the batches is safe for concurrent use, and concurrent
// calls are pipelined on the one connection. Errors match [ErrNotExist] and its
// like under [errors.Is], and a refusal by the device is also a [*wire.Error]
// under [errors.As]. After any other error, such as a lost connection or an
// ended context, the command may or may not have run.
//
// What a method has changed survives a kill of the target. To survive a power
// cut it needs a Flush, which [Partition.Put] does by itself.
package client

import (
	"context"
	"fmt"

	"osdtarget/internal/dial"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// ID identifies a partition on the device, or an object or collection in its partition.
type ID = wire.ID

const (
	// AnyID lets the device choose the ID of something new.
	AnyID ID = 0
	// DefaultPartition needs no creating: it lists as empty until the first
	// object, collection or attribute of its own makes it.
	DefaultPartition = wire.FirstID
)

// maxAttentions is how many unit attentions in a row one command rides out.
const maxAttentions = 8

// Client is a connection to a device. Its own attributes are those of the root.
type Client struct {
	handle
	transport scsi.Transport
	// maxDataOut is the longest Data-Out buffer that the transport carries.
	maxDataOut int
	// exactNames turns off the search for other Unicode forms of a name.
	exactNames bool
	// At most one of these is set, and then signs the commands.
	owner   *owner
	grantee *grantee
}

// Dial connects to iscsi://host[:port][/iqn[/lun]], or on Linux opens a path such as
// /dev/sg2, to go through the kernel's initiator. The context bounds only the connecting.
func Dial(ctx context.Context, url string) (*Client, error) {
	return DialWith(ctx, url, iscsi.DialConfig{})
}

// DialWith is [Dial] with a say in the login: CHAP, digests and the initiator's name.
func DialWith(ctx context.Context, url string, config iscsi.DialConfig) (*Client, error) {
	transport, err := dial.Transport(ctx, url, config)
	if err != nil {
		return nil, err
	}
	return New(transport), nil
}

// New returns a client for the device behind transport, which the client then owns.
// If the transport has a method MaxDataOut() int, longer writes are split to fit it.
func New(transport scsi.Transport) *Client {
	c := &Client{transport: transport, maxDataOut: scsi.MaxTransfer}
	if limited, ok := transport.(interface{ MaxDataOut() int }); ok {
		c.maxDataOut = limited.MaxDataOut()
	}
	c.handle = handle{client: c, kind: wire.Root}
	return c
}

// Close closes the transport.
func (c *Client) Close() error { return c.transport.Close() }

// Do sends any request, for what the other methods do not reach. The reply goes
// to in, and n counts its bytes even with an error: a READ that runs past the
// end has both.
func (c *Client) Do(ctx context.Context, request *wire.Request, in []byte) (n int, err error) {
	switch {
	case c.owner != nil:
		return c.owner.do(ctx, request, in)
	case c.grantee != nil:
		return c.grantee.do(ctx, request, in)
	}
	return sendUnsigned(ctx, c.transport, request, in)
}

func sendUnsigned(ctx context.Context, transport scsi.Transport, request *wire.Request, in []byte) (int, error) {
	cdb, out, err := request.Encode()
	if err != nil {
		return 0, classify(request, err)
	}
	command := &scsi.Command{CDB: cdb, DataOut: out, DataIn: in}
	n, err := pastAttentions(request, func() (scsi.Result, error) { return transport.Do(ctx, command) })
	if err != nil && refusedAt(err, wire.FieldSecurity) {
		err = &failure{text: ErrUnsigned.Error(), matches: []error{ErrUnsigned, err}}
	}
	return n, err
}

// pastAttentions sends a request until it meets no unit attention, and turns its status into an error.
func pastAttentions(request *wire.Request, send func() (scsi.Result, error)) (int, error) {
	for attentions := 0; ; attentions++ {
		result, err := send()
		switch {
		case err != nil:
			return 0, fmt.Errorf("%v: %w", request.Action, err)
		case result.Status == scsi.Good:
			return result.DataInLen, nil
		case result.Status == scsi.Busy, result.Status == scsi.TaskSetFull:
			return 0, fmt.Errorf("%v did not run: the target kept answering %v; try again later", request.Action, result.Status)
		case result.Status != scsi.CheckCondition:
			return 0, fmt.Errorf("%v ended with %v", request.Action, result.Status)
		}
		sense, err := wire.ParseError(result.Sense)
		if err != nil {
			return 0, fmt.Errorf("%v failed with %w", request.Action, err)
		}
		// A command that meets a unit attention has not run.
		if sense.Key != scsi.UnitAttention || attentions == maxAttentions {
			return result.DataInLen, classify(request, sense)
		}
	}
}

// send runs a request that has no reply.
func (c *Client) send(ctx context.Context, request *wire.Request) error {
	_, err := c.Do(ctx, request, nil)
	return err
}

// retrieve runs a request whose only reply is the attributes of its get list.
func (c *Client) retrieve(ctx context.Context, request *wire.Request, allocation int) (wire.Retrieved, error) {
	in := make([]byte, request.RetrieveAfter(0, allocation))
	n, err := c.Do(ctx, request, in)
	if err != nil {
		return wire.Retrieved{}, err
	}
	return wire.ParseRetrieved(in[:n])
}

// retrieveAll repeats a request that changes nothing until its attributes fit.
func (c *Client) retrieveAll(ctx context.Context, request *wire.Request) (wire.Retrieved, error) {
	for allocation := 4096; ; {
		list, err := c.retrieve(ctx, request, allocation)
		if err != nil || list.Len <= allocation {
			return list, err
		}
		if list.Len > wire.MaxDataLen {
			return list, fmt.Errorf("the attributes take %d bytes and one command carries %d; ask for fewer", list.Len, wire.MaxDataLen)
		}
		allocation = min(max(list.Len, 2*allocation), wire.MaxDataLen)
	}
}

// sendFor runs a request and returns one number that rides back on it.
func (c *Client) sendFor(ctx context.Context, request *wire.Request, id wire.AttrID) (uint64, error) {
	n, _, err := c.sendForAndMore(ctx, request, id, nil, 0)
	return n, err
}

// sendForAndMore is sendFor with more attributes, which have so much room and may come back without a value.
func (c *Client) sendForAndMore(ctx context.Context, request *wire.Request, id wire.AttrID, more []wire.AttrID, room int) (uint64, []wire.Attr, error) {
	request.Get = append([]wire.AttrID{id}, more...)
	list, err := c.retrieve(ctx, request, 64+room)
	if err != nil {
		return 0, nil, err
	}
	if len(list.Attrs) != len(request.Get) || len(list.Attrs[0].Value) == 0 {
		return 0, nil, fmt.Errorf("%v did not return attribute %v", request.Action, id)
	}
	return wire.Uint(list.Attrs[0].Value), list.Attrs[1:], nil
}

package osdcmd

import "osdtarget/osdcmd/wire"

// clipped is a reply that keeps what fits its room and counts the rest.
type clipped struct {
	room []byte
	len  int
}

func (c *clipped) write(p []byte) {
	if c.len < len(c.room) {
		copy(c.room[c.len:], p)
	}
	c.len += len(p)
}

// reply starts the command's own Data-In.
func (t *task) reply(allocation uint64) clipped {
	return clipped{room: t.in[:min(allocation, uint64(len(t.in)))]}
}

// send ends the command's own Data-In.
func (t *task) send(c clipped, allocation uint64) {
	t.inLen = min(c.len, len(c.room))
	t.inOverflow = int(min(uint64(c.len), allocation)) - t.inLen
}

// retrievedRoom starts the retrieved attributes, at their offset in Data-In.
func (t *task) retrievedRoom() clipped {
	room := t.in[min(t.Retrieved.Offset, uint64(len(t.in))):]
	return clipped{room: room[:min(t.Retrieved.Length, uint64(len(room)))]}
}

// sendRetrieved ends the retrieved attributes.
func (t *task) sendRetrieved(c clipped) error {
	at, length := t.Retrieved.Offset, min(uint64(c.len), t.Retrieved.Length)
	switch {
	case length == 0:
		return nil
	case at+length > uint64(len(t.in)):
		return wire.BadLength("the retrieved attributes (%d bytes at %d) do not fit the %d bytes of Data-In", length, at, len(t.in))
	case at < uint64(t.inLen):
		field := wire.FieldAttrs + 12
		if t.Format == wire.FormatPage {
			field = wire.FieldAttrs + 8
		}
		return wire.BadField(field, "the retrieved attributes at %d would overwrite the command's %d bytes of data", at, t.inLen)
	}
	clear(t.in[t.inLen:at])
	t.sentAttrs, t.ownDataLen, t.inLen = wire.Range{Offset: at, Length: length}, t.inLen, int(at+length)
	return nil
}

package pdu

// Cut has the sender split a Data-In PDU as it writes it (section 11.7), so that a
// peer with a tiny segment length does not cost a queue entry for each segment. The
// header is that of the last piece, but with the DataSN and offset of the first.
type Cut struct{ Segment, Burst int }

// Pieces returns how many PDUs carry this much data from an offset on.
func (c Cut) Pieces(offset, length int) int {
	inBurst := func(n int) int { return (n + c.Segment - 1) / c.Segment }
	first := min(length, c.Burst-offset%c.Burst)
	rest := length - first
	return inBurst(first) + rest/c.Burst*inBurst(c.Burst) + inBurst(rest%c.Burst)
}

// firstPiece returns how much of the data goes in the next PDU.
func (p *PDU) firstPiece() int {
	if p.Cut == (Cut{}) {
		return len(p.Data)
	}
	return min(len(p.Data), p.Cut.Segment, p.Cut.Burst-int(p.Header.Get(BufferOffset))%p.Cut.Burst)
}

// cutOff removes the first length bytes from p, and returns them as a PDU.
func (p *PDU) cutOff(length int) PDU {
	h := &p.Header
	piece := PDU{Header: New(DataIn, 0, h.Get(TaskTag)), Data: p.Data[:length], digests: p.digests}
	for _, f := range [...]Field{TransferTag, ExpCmdSN, MaxCmdSN, DataSN, BufferOffset} {
		piece.Header.Set(f, h.Get(f))
	}
	end := h.Get(BufferOffset) + uint32(length)
	if int(end)%p.Cut.Burst == 0 {
		piece.Header.Add(Final)
	}
	p.Data = p.Data[length:]
	h.Set(BufferOffset, end)
	h.Set(DataSN, h.Get(DataSN)+1)
	return piece
}

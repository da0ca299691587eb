package wire

// IsConditionalSet reports whether the first two entries of the command's set list are a value to compare and
// a value to put. Its retrieved list starts with the attribute's former value, even if it has no get list.
func (a Action) IsConditionalSet() bool {
	return a == CompareAndSwapAttribute || a == ConditionalSetAttributes
}

package wire

// WithStderr makes a READ with a function add its standard error after the output. The starting address is then a tag
// of the client's choice, which comes last and shows that the device has understood. LENGTH must have [StderrRoom] to spare.
const WithStderr Options = 0x40

const (
	// MaxStderrLen is the most of a function's standard error that a device returns.
	MaxStderrLen = 32 << 10
	// StderrRoom is the most that [WithStderr] adds to an output.
	StderrRoom = MaxStderrLen + stderrFooterLen

	stderrFooterLen = 4 + 8
)

// CurrentStderr is the standard error of the function that the command ran. It has no name, and no wildcard returns it.
var CurrentStderr = AttrID{Page: CurrentCommandPage, Number: 0x8001}

// AppendStderr adds to a function's output what [WithStderr] asks for.
func AppendStderr(output, stderr []byte, tag uint64) []byte {
	return be.AppendUint64(be.AppendUint32(append(output, stderr...), uint32(len(stderr))), tag)
}

// CutStderr undoes [AppendStderr]. From a device that does not know [WithStderr], all of the reply is output.
func CutStderr(reply []byte, tag uint64) (output, stderr []byte) {
	end := len(reply) - stderrFooterLen
	if end < 0 || be.Uint64(reply[end+4:]) != tag {
		return reply, nil
	}
	start := end - min(end, int(be.Uint32(reply[end:])))
	return reply[:start], reply[start:end]
}

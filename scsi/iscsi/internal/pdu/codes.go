package pdu

// Attribute says how a task is ordered among the others (section 11.3.1).
type Attribute uint8

const (
	Untagged    Attribute = 0
	Simple      Attribute = 1
	Ordered     Attribute = 2
	HeadOfQueue Attribute = 3
	ACA         Attribute = 4
)

// Function is what a task request or a logout request asks for.
type Function uint8

// Task management functions (section 11.5.1).
const (
	AbortTask       Function = 1
	AbortTaskSet    Function = 2
	ClearTaskSet    Function = 4
	UnitReset       Function = 5
	TargetWarmReset Function = 6
	TaskReassign    Function = 8
)

// Reasons to log out (section 11.14.1).
const (
	CloseSession      Function = 0
	CloseConnection   Function = 1
	RemoveForRecovery Function = 2
)

// Outcome is the third byte of a response or a reject.
type Outcome uint8

// Completed is success in every kind of response.
const Completed Outcome = 0

// Outcomes of task management (section 11.6.1).
const (
	NoSuchTask           Outcome = 1
	NoSuchLUN            Outcome = 2
	NoReassignment       Outcome = 4
	FunctionNotSupported Outcome = 5
	FunctionRejected     Outcome = 255
)

// Outcomes of logout (section 11.15.1).
const (
	NoSuchConnection Outcome = 1
	NoRecovery       Outcome = 2
)

// Reasons to reject (section 11.17.1).
const (
	DataDigestError     Outcome = 0x02
	ProtocolError       Outcome = 0x04
	CommandNotSupported Outcome = 0x05
	TooManyImmediate    Outcome = 0x06
	TaskInProgress      Outcome = 0x07
	InvalidField        Outcome = 0x09
	NoResources         Outcome = 0x0A
)

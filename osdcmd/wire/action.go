package wire

// Action is the service action that selects an OSD command.
type Action uint16

// The service actions of OSD-2, and the four atomics of osc-osd.
const (
	ObjectStructureCheck     Action = 0x8880
	FormatOSD                Action = 0x8881
	Create                   Action = 0x8882
	List                     Action = 0x8883
	Punch                    Action = 0x8884
	Read                     Action = 0x8885
	Write                    Action = 0x8886
	Append                   Action = 0x8887
	Flush                    Action = 0x8888
	Clear                    Action = 0x8889
	Remove                   Action = 0x888A
	CreatePartition          Action = 0x888B
	RemovePartition          Action = 0x888C
	CompareAndSwap           Action = 0x888D
	GetAttributes            Action = 0x888E
	SetAttributes            Action = 0x888F
	FetchAndAdd              Action = 0x8890
	ConditionalSetAttributes Action = 0x8891
	CreateAndWrite           Action = 0x8892
	CopyUserObjects          Action = 0x8893
	CreateTrackingCollection Action = 0x8894
	CreateCollection         Action = 0x8895
	RemoveCollection         Action = 0x8896
	ListCollection           Action = 0x8897
	SetKey                   Action = 0x8898
	SetMasterKey             Action = 0x8899
	FlushCollection          Action = 0x889A
	FlushPartition           Action = 0x889B
	FlushOSD                 Action = 0x889C
	Query                    Action = 0x88A0
	RemoveMemberObjects      Action = 0x88A1
	GetMemberAttributes      Action = 0x88A2
	SetMemberAttributes      Action = 0x88A3
	CompareAndSwapAttribute  Action = 0x88A5
	CreateClone              Action = 0x88A8
	CreateSnapshot           Action = 0x88A9
	DetachClone              Action = 0x88AA
	RefreshSnapshot          Action = 0x88AB
	RestorePartition         Action = 0x88AC
	ReadMap                  Action = 0x88B1
	ReadMapsAndCompare       Action = 0x88B2
	PerformSCSICommand       Action = 0x8F7C
	PerformTaskFunction      Action = 0x8F7D
)

// The service actions of this project, from the vendor-specific range.
const (
	ListVersions  Action = 0x8F80
	RollBack      Action = 0x8F81
	TrimVersions  Action = 0x8F82
	Records       Action = 0x8F83
	FindByName    Action = 0x8F84
	CopyToVersion Action = 0x8F85
	Batch         Action = 0x8F86
	Locate        Action = 0x8F87
)

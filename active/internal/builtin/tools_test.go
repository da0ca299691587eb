package builtin

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/systemtest"
)

// tool runs a program of the system on some input. It reports the exit status.
func tool(t *testing.T, debianPackage, input string, words ...string) (string, int) {
	command := exec.Command(systemtest.Tool(t, words[0], debianPackage), words[1:]...)
	command.Stdin, command.Env = strings.NewReader(input), append(os.Environ(), "LC_ALL=C")
	out, err := command.Output()
	require.NotNil(t, command.ProcessState, err)
	return string(out), command.ProcessState.ExitCode()
}

func asFiles(t *testing.T, objects []string) (paths []string) {
	dir := t.TempDir()
	for i, object := range objects {
		paths = append(paths, filepath.Join(dir, strconv.Itoa(i)))
		require.NoError(t, os.WriteFile(paths[i], []byte(object), 0o600))
	}
	return paths
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// randomObjects are made of some pieces. A few are empty, and a few longer than a block.
func randomObjects(random *rand.Rand, piece func() string) []string {
	objects := make([]string, 1+random.IntN(5))
	for i := range objects {
		var b strings.Builder
		for length := pick(random, 0, 1, 5, 40, 40, 500, blockLen); b.Len() < length; {
			b.WriteString(piece())
		}
		objects[i] = b.String()
	}
	return objects
}

func randomTexts(random *rand.Rand) []string {
	return randomObjects(random, func() string {
		if random.IntN(5000) == 0 {
			return strings.Repeat("b", 2*blockLen)
		}
		return pick(random, "a", "b", "A", "ab", "3", ",", ".", " ", "-", "\n", "\n", "\r\n", "\x00", "\xff")
	})
}

func total(t *testing.T, lines string) string {
	sum := 0
	for _, word := range strings.Fields(lines) {
		n, err := strconv.Atoi(word)
		require.NoError(t, err)
		sum += n
	}
	return fmt.Sprintln(sum)
}

func TestLinesAndDigestsAgreeWithGrepAndSha256sum(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 1))
	for round := range 40 {
		objects := randomTexts(random)
		files := asFiles(t, objects)
		flags := slices.Concat(pick(random, nil, []string{"-v"}, []string{"-i"}, []string{"-vi"}), []string{pick(random, "-E", "-E", "-F")})
		pattern := pick(random, "", "a", "ab", "^a", "b$", "^$", "a.b", "a|3,", "(ab)+A", "[0-9],$", "^[^a]*$", "ab\n3", "-a", `\bab\b`, "b{3}")
		grep := func(flags ...string) (ours, theirs string) {
			ours, _, err := run(t.Context(), slices.Concat([]string{"grep"}, flags, []string{"-e", pattern}), objects...)
			require.NoError(t, err)
			theirs, status := tool(t, "grep", "", slices.Concat([]string{"grep", "-a", "-h"}, flags, []string{"-e", pattern}, files)...)
			require.Less(t, status, 2)
			return ours, theirs
		}
		ours, theirs := grep(flags...)
		assert.True(t, theirs == ours, "round %d: grep %v %q", round, flags, pattern)
		ours, theirs = grep(append(flags, "-c")...)
		assert.Equal(t, total(t, theirs), ours, "round %d: grep -c %v %q", round, flags, pattern)

		counts, _ := tool(t, "grep", "", append([]string{"grep", "-a", "-h", "-c", ""}, files...)...)
		assert.Equal(t, total(t, counts), output(t, "count lines", objects...), "round %d", round)
		sum, _ := tool(t, "coreutils", strings.Join(objects, ""), "sha256sum")
		assert.Equal(t, sum[:64]+"\n", output(t, "sha256", objects...), "round %d", round)
	}
}

func TestNumbersInTextAgreeWithSortAndExactSums(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 1))
	for round := range 10 {
		var want big.Rat
		objects := append(randomObjects(random, func() string {
			number := fmt.Sprint(pick(random, "", "-"), random.Uint64()>>random.IntN(64), pick(random, "", ".25", ".001", "e3", "e-5"))
			exact, _ := new(big.Rat).SetString(number)
			want.Add(&want, exact)
			return number + "\n"
		}), "0")
		sum, _ := new(big.Rat).SetString(strings.TrimSpace(output(t, "sum text", objects...)))
		assert.Equal(t, want.String(), sum.String(), "round %d", round)
		sorted, _ := tool(t, "coreutils", strings.Join(objects, ""), "sort", "-g")
		numbers := strings.Fields(sorted)
		assert.Equal(t, numbers[0]+"\n", output(t, "min text", objects...), "round %d", round)
		assert.Equal(t, numbers[len(numbers)-1]+"\n", output(t, "max text", objects...), "round %d", round)
	}
}

func zstdTool(t *testing.T, input string, flags ...string) (string, int) {
	return tool(t, "zstd", input, append([]string{"zstd", "-q", "-c"}, flags...)...)
}

func TestCompressionAgreesWithZstd(t *testing.T) {
	const skippable = "\x50\x2a\x4d\x18\x02\x00\x00\x00hi"
	random := rand.New(rand.NewPCG(4, 1))
	for round := range 8 {
		objects := randomTexts(random)
		whole := strings.Join(objects, "")
		unpacked, status := zstdTool(t, output(t, fmt.Sprint("compress ", 1+random.IntN(22)), objects...), "-d")
		assert.True(t, status == 0 && unpacked == whole, "round %d", round)

		for i, object := range objects {
			objects[i], _ = zstdTool(t, object, pick(random, "-1", "-9", "--long", "--no-check", "--format=gzip", fmt.Sprint("--stream-size=", len(object))))
			objects[i] += pick(random, "", "", skippable)
		}
		assert.True(t, whole == output(t, "decompress", objects...), "round %d", round)
	}
}

// Whatever is cut short or followed by something else, both must take it or both refuse it.
func TestDecompressTakesWhatZstdTakes(t *testing.T) {
	for _, flags := range []string{"-3", "--no-check", "--long=27", "--long=28", "--format=gzip", "--format=xz", "--format=lz4"} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			frame, status := zstdTool(t, "pump 7, pump 7, pump 7\n", flags)
			require.Zero(t, status)
			inputs := []string{frame + "x", frame + "stray bytes"}
			for length := range 2*len(frame) + 1 {
				inputs = append(inputs, (frame + frame)[:length])
			}
			for _, input := range inputs {
				theirs, status := zstdTool(t, input, "-d")
				ours, _, err := run(t.Context(), []string{"decompress"}, input)
				if assert.Equal(t, status == 0, err == nil, "%d bytes of frames of %d: %v", len(input), len(frame), err) && err == nil {
					assert.Equal(t, theirs, ours)
				}
			}
		})
	}
}

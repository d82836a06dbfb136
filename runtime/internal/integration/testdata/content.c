// The tools that the MCP conformance suite calls. Any other tool returns its input.

#include <string.h>

#define IMPORT(name) __attribute__((import_module("tenon"), import_name(#name)))
IMPORT(input) int input(char *out, int cap);
IMPORT(context) int context(int field, char *out, int cap);
IMPORT(output) void output(const char *ptr, int len);

#define CONTENT(blocks) "{\"tenon_content\":[" blocks "]}"
#define TEXT "{\"type\":\"text\",\"text\":\"This is a simple text response for testing.\"}"
// The bytes only begin as a PNG and a WAV file do.
#define IMAGE "{\"type\":\"image\",\"mimeType\":\"image/png\",\"data\":\"iVBORw0KGgo=\"}"
#define AUDIO "{\"type\":\"audio\",\"mimeType\":\"audio/wav\",\"data\":\"UklGRgQAAABXQVZF\"}"
#define RESOURCE \
	"{\"type\":\"resource\",\"resource\":{\"uri\":\"test://note\",\"mimeType\":\"text/plain\",\"text\":\"A note.\"}}"

static const struct {
	const char *name, *output;
	int status;
} tools[] = {
	{"test_simple_text", CONTENT(TEXT), 0},
	{"test_image_content", CONTENT(IMAGE), 0},
	{"test_audio_content", CONTENT(AUDIO), 0},
	{"test_embedded_resource", CONTENT(RESOURCE), 0},
	{"test_multiple_content_types", CONTENT(TEXT "," IMAGE "," RESOURCE), 0},
	{"test_error_handling", "this tool always fails", 1},
};

static char buffer[1 << 16];

__attribute__((export_name("tenon_handle"))) int handle(int event) {
	(void)event;
	buffer[context(0, buffer, sizeof buffer)] = 0;
	for (size_t i = 0; i < sizeof tools / sizeof *tools; i++) {
		if (strcmp(buffer, tools[i].name) == 0) {
			output(tools[i].output, (int)strlen(tools[i].output));
			return tools[i].status;
		}
	}
	int n = input(buffer, sizeof buffer);
	if (n > (int)sizeof buffer) {
		return 1;
	}
	output(buffer, n);
	return 0;
}

/* A GenTL producer for tests: the least that harvesters needs, over Aravis' GigE Vision stack.
 *
 * It has one interface, and one open camera with one stream. Names and numbers are those of the
 * GenTL standard. Discovery broadcasts, so load it only inside a private network namespace.
 */
#include <arv.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef int32_t Status;
typedef void *Handle;

enum {
    SUCCESS = 0, NOT_IMPLEMENTED = -1003, IN_USE = -1004, ACCESS_DENIED = -1005,
    INVALID_HANDLE = -1006, INVALID_ID = -1007, IO_ERROR = -1010, TIMEOUT = -1011,
    NOT_AVAILABLE = -1014, BUFFER_TOO_SMALL = -1016,
};

/* The address at which every port serves its XML, above all of the camera's own. */
#define XML_ADDRESS 0x100000000ull
#define MAX_BUFFERS 64

typedef struct {
    ArvBuffer *frame;
    void *memory, *user_data;
    size_t size;
    gboolean queued;
} Buffer;

/* Handles only need to differ. */
static char system_handle, interface_handle, device_handle, camera_port, stream_handle, event_handle;

static ArvDevice *device;
static int device_index;
static ArvStream *stream;
static Buffer buffers[MAX_BUFFERS];
static Status last_status;
static char last_message[512];

/* ---- Answers to the many Get...Info calls ---- */

#define ANSWER int32_t *type, void *out, size_t *size

static Status answer(int32_t kind, const void *value, size_t length, ANSWER) {
    if (type) *type = kind;
    if (out && *size < length) return BUFFER_TOO_SMALL;
    if (out) memcpy(out, value, length);
    *size = length;
    return SUCCESS;
}

static Status answer_text(const char *text, ANSWER) {
    return answer(1, text ? text : "", text ? strlen(text) + 1 : 1, type, out, size);
}

#define NUMBER(kind, c_type, value) answer(kind, &(c_type){value}, sizeof(c_type), type, out, size)
#define TEXT(value) answer_text(value, type, out, size)
#define INT32(value) NUMBER(5, int32_t, value)
#define UINT32(value) NUMBER(6, uint32_t, value)
#define UINT64(value) NUMBER(8, uint64_t, value)
#define POINTER(value) NUMBER(10, void *, value)
#define BOOLEAN(value) NUMBER(11, uint8_t, value)
#define SIZE(value) NUMBER(12, size_t, value)

static Status fail(Status status, GError *error) {
    snprintf(last_message, sizeof last_message, "%s", error ? error->message : "refused");
    g_clear_error(&error);
    return last_status = status;
}

#define NOTHING_TO_DO(name) Status name() { return SUCCESS; }
#define UNSUPPORTED(name) Status name() { return NOT_IMPLEMENTED; }

NOTHING_TO_DO(GCCloseLib) NOTHING_TO_DO(TLClose) NOTHING_TO_DO(IFClose) NOTHING_TO_DO(DSClose)
NOTHING_TO_DO(GCUnregisterEvent) NOTHING_TO_DO(EventFlush) NOTHING_TO_DO(EventKill)
UNSUPPORTED(GCGetPortURL) UNSUPPORTED(GCReadPortStacked) UNSUPPORTED(GCWritePortStacked)
UNSUPPORTED(EventGetDataInfo) UNSUPPORTED(DSAllocAndAnnounceBuffer) UNSUPPORTED(DSGetBufferID)
UNSUPPORTED(DSGetBufferChunkData) UNSUPPORTED(DSGetNumBufferParts) UNSUPPORTED(DSGetBufferPartInfo)
UNSUPPORTED(IFGetParentTL) UNSUPPORTED(DevGetParentIF) UNSUPPORTED(DSGetParentDev)
UNSUPPORTED(DSAnnounceCompositeBuffer) UNSUPPORTED(DSGetNumFlows) UNSUPPORTED(DSGetFlowInfo)
UNSUPPORTED(DSGetNumBufferSegments) UNSUPPORTED(DSGetBufferSegmentInfo)

/* ---- Library and system ---- */

Status GCInitLib(void) {
    arv_disable_interface("USB3Vision");
    return SUCCESS;
}

Status GCGetLastError(Status *status, char *out, size_t *size) {
    *status = last_status;
    return answer_text(last_message, NULL, out, size);
}

Status GCGetInfo(int32_t question, ANSWER) {
    enum { TL_TYPE = 4, CHARACTER_ENCODING = 8, VERSION_MAJOR, VERSION_MINOR };
    switch (question) {
    case TL_TYPE: return TEXT("GEV");
    case CHARACTER_ENCODING: return INT32(0);
    case VERSION_MAJOR: return UINT32(1);
    case VERSION_MINOR: return UINT32(5);
    }
    return question < CHARACTER_ENCODING ? TEXT("rig") : NOT_IMPLEMENTED;
}

Status TLOpen(Handle *opened) { *opened = &system_handle; return SUCCESS; }
Status TLGetInfo(Handle h, int32_t question, ANSWER) { return GCGetInfo(question, type, out, size); }
Status TLGetNumInterfaces(Handle h, uint32_t *count) { *count = 1; return SUCCESS; }

Status TLUpdateInterfaceList(Handle h, uint8_t *changed, uint64_t timeout_ms) {
    if (changed) *changed = FALSE;
    return SUCCESS;
}

Status TLGetInterfaceID(Handle h, uint32_t index, char *out, size_t *size) {
    return answer_text("ethernet", NULL, out, size);
}

Status TLOpenInterface(Handle h, const char *id, Handle *opened) {
    *opened = &interface_handle;
    return SUCCESS;
}

/* ---- Interface ---- */

Status IFGetInfo(Handle h, int32_t question, ANSWER) {
    enum { TL_TYPE = 2 };
    return question > TL_TYPE ? NOT_IMPLEMENTED : TEXT(question == TL_TYPE ? "GEV" : "ethernet");
}

Status TLGetInterfaceInfo(Handle h, const char *id, int32_t question, ANSWER) {
    return IFGetInfo(h, question, type, out, size);
}

Status IFUpdateDeviceList(Handle h, uint8_t *changed, uint64_t timeout_ms) {
    arv_update_device_list();
    if (changed) *changed = TRUE;
    return SUCCESS;
}

Status IFGetNumDevices(Handle h, uint32_t *count) { *count = arv_get_n_devices(); return SUCCESS; }

Status IFGetDeviceID(Handle h, uint32_t index, char *out, size_t *size) {
    return answer_text(arv_get_device_id(index), NULL, out, size);
}

static int index_of(const char *id) {
    for (unsigned index = 0; index < arv_get_n_devices(); index++)
        if (strcmp(id, arv_get_device_id(index)) == 0) return index;
    return -1;
}

static Status describe_device(int index, int32_t question, ANSWER) {
    enum { ID, VENDOR, MODEL, TL_TYPE, DISPLAY_NAME, ACCESS, SERIAL = 7, TICK_FREQUENCY = 9 };
    if (index < 0) return INVALID_ID;
    switch (question) {
    case ID: case DISPLAY_NAME: return TEXT(arv_get_device_id(index));
    case VENDOR: return TEXT(arv_get_device_vendor(index));
    case MODEL: return TEXT(arv_get_device_model(index));
    case TL_TYPE: return TEXT("GEV");
    case ACCESS: return INT32(1);
    case SERIAL: return TEXT(arv_get_device_serial_nbr(index));
    case TICK_FREQUENCY: return UINT64(1000000000);
    }
    return NOT_IMPLEMENTED;
}

Status IFGetDeviceInfo(Handle h, const char *id, int32_t question, ANSWER) {
    return describe_device(index_of(id), question, type, out, size);
}

Status IFOpenDevice(Handle h, const char *id, int32_t access, Handle *opened) {
    GError *error = NULL;
    if (device) return IN_USE;
    device_index = index_of(id);
    device = arv_open_device(id, &error);
    if (!device) return fail(IO_ERROR, error);
    if (!arv_gv_device_is_controller(ARV_GV_DEVICE(device))) {
        g_clear_object(&device);
        return fail(ACCESS_DENIED, NULL);
    }
    *opened = &device_handle;
    return SUCCESS;
}

/* ---- Device ---- */

Status DevGetInfo(Handle h, int32_t question, ANSWER) {
    return describe_device(device_index, question, type, out, size);
}

Status DevClose(Handle h) {
    g_clear_object(&stream);
    g_clear_object(&device);
    return SUCCESS;
}

Status DevGetPort(Handle h, Handle *port) { *port = &camera_port; return SUCCESS; }
Status DevGetNumDataStreams(Handle h, uint32_t *count) { *count = 1; return SUCCESS; }

Status DevGetDataStreamID(Handle h, uint32_t index, char *out, size_t *size) {
    return answer_text("stream", NULL, out, size);
}

Status DevOpenDataStream(Handle h, const char *id, Handle *opened) {
    *opened = &stream_handle;
    return SUCCESS;
}

/* ---- Ports ---- */

/* harvesters wants a description of every module, not only of the camera. */
static const char EMPTY_XML[] =
    "<RegisterDescription ModelName='rig' VendorName='test' StandardNameSpace='None'"
    " SchemaMajorVersion='1' SchemaMinorVersion='1' SchemaSubMinorVersion='0'"
    " MajorVersion='1' MinorVersion='0' SubMinorVersion='0' ToolTip='empty'"
    " ProductGuid='00000000-0000-0000-0000-000000000001'"
    " VersionGuid='00000000-0000-0000-0000-000000000002'"
    " xmlns='http://www.genicam.org/GenApi/Version_1_1'>"
    "<Category Name='Root'/><Port Name='Device'/></RegisterDescription>";

static const char *xml_of(Handle port, size_t *length) {
    *length = sizeof EMPTY_XML;
    const char *xml = port == &camera_port ? arv_device_get_genicam_xml(device, length) : EMPTY_XML;
    *length = strnlen(xml, *length);
    return xml;
}

Status GCGetPortInfo(Handle port, int32_t question, ANSWER) {
    enum { TL_TYPE = 3, IS_LITTLE_ENDIAN = 5, IS_BIG_ENDIAN, CAN_READ, CAN_WRITE, NO_ACCESS, NO_PORT };
    switch (question) {
    case TL_TYPE: return TEXT("GEV");
    case IS_BIG_ENDIAN: case CAN_READ: case CAN_WRITE: return BOOLEAN(TRUE);
    case IS_LITTLE_ENDIAN: case NO_ACCESS: case NO_PORT: return BOOLEAN(FALSE);
    }
    return TEXT("Device");
}

Status GCGetNumPortURLs(Handle port, uint32_t *count) { *count = 1; return SUCCESS; }

Status GCGetPortURLInfo(Handle port, uint32_t index, int32_t question, ANSWER) {
    enum { URL };
    char url[80];
    size_t length;
    xml_of(port, &length);
    snprintf(url, sizeof url, "local:description.xml;%llx;%zx", XML_ADDRESS, length);
    return question == URL ? TEXT(url) : NOT_AVAILABLE;
}

Status GCReadPort(Handle port, uint64_t address, void *out, size_t *size) {
    GError *error = NULL;
    uint32_t value;
    if (address == XML_ADDRESS) {
        size_t length;
        const char *xml = xml_of(port, &length);
        memcpy(out, xml, *size = MIN(*size, length));
        return SUCCESS;
    }
    if (port != &camera_port || !device || *size != sizeof value) return NOT_IMPLEMENTED;
    if (!arv_device_read_register(device, address, &value, &error)) return fail(IO_ERROR, error);
    value = GUINT32_TO_BE(value);
    memcpy(out, &value, sizeof value);
    return SUCCESS;
}

Status GCWritePort(Handle port, uint64_t address, void *data, size_t *size) {
    GError *error = NULL;
    uint32_t value;
    if (port != &camera_port || !device || *size != sizeof value) return NOT_IMPLEMENTED;
    memcpy(&value, data, sizeof value);
    if (arv_device_write_register(device, address, GUINT32_FROM_BE(value), &error)) return SUCCESS;
    return fail(IO_ERROR, error);
}

/* ---- Stream ---- */

Status DSGetInfo(Handle h, int32_t question, ANSWER) {
    enum { ID, IS_GRABBING = 8, DEFINES_PAYLOAD_SIZE, TL_TYPE, MIN_BUFFERS = 12, ALIGNMENT };
    switch (question) {
    case ID: return TEXT("stream");
    case IS_GRABBING: return BOOLEAN(stream != NULL);
    case DEFINES_PAYLOAD_SIZE: return BOOLEAN(FALSE);
    case TL_TYPE: return TEXT("GEV");
    case MIN_BUFFERS: case ALIGNMENT: return SIZE(1);
    }
    return NOT_IMPLEMENTED;
}

Status DSAnnounceBuffer(Handle h, void *memory, size_t size, void *user_data, Handle *announced) {
    for (Buffer *buffer = buffers; buffer < buffers + MAX_BUFFERS; buffer++) {
        if (buffer->frame) continue;
        ArvBuffer *frame = arv_buffer_new_full(size, memory, buffer, NULL);
        *buffer = (Buffer){frame, memory, user_data, size, FALSE};
        *announced = buffer;
        return SUCCESS;
    }
    return IN_USE;
}

Status DSRevokeBuffer(Handle h, Buffer *buffer, void **memory, void **user_data) {
    if (memory) *memory = buffer->memory;
    if (user_data) *user_data = buffer->user_data;
    g_clear_object(&buffer->frame);
    return SUCCESS;
}

Status DSQueueBuffer(Handle h, Buffer *buffer) {
    if (!buffer->frame || buffer->queued) return IN_USE;
    buffer->queued = TRUE;
    if (stream) arv_stream_push_buffer(stream, g_object_ref(buffer->frame));
    return SUCCESS;
}

Status DSFlushQueue(Handle h, int32_t operation) {
    for (int index = 0; !stream && index < MAX_BUFFERS; index++) buffers[index].queued = FALSE;
    return SUCCESS;
}

Status DSStartAcquisition(Handle h, int32_t flags, uint64_t frames) {
    GError *error = NULL;
    stream = arv_device_create_stream(device, NULL, NULL, &error);
    if (!stream) return fail(IO_ERROR, error);
    /* Patient, because on a busy machine the camera's process may pause within a frame. */
    g_object_set(stream, "socket-buffer", ARV_GV_STREAM_SOCKET_BUFFER_AUTO,
                 "frame-retention", 2000000, NULL);
    for (Buffer *buffer = buffers; buffer < buffers + MAX_BUFFERS; buffer++)
        if (buffer->frame && buffer->queued)
            arv_stream_push_buffer(stream, g_object_ref(buffer->frame));
    return SUCCESS;
}

/* Producers in the field lock up here. This one does while the file $RIG_HANG exists. */
Status DSStopAcquisition(Handle h, int32_t flags) {
    const char *hang = g_getenv("RIG_HANG");
    while (hang && access(hang, F_OK) == 0) g_usleep(100000);
    g_clear_object(&stream);
    return SUCCESS;
}

/* ---- Frames ---- */

enum { NEW_BUFFER_EVENT = 1 };

Status GCRegisterEvent(Handle source, int32_t kind, Handle *event) {
    if (source != &stream_handle || kind != NEW_BUFFER_EVENT) return NOT_IMPLEMENTED;
    *event = &event_handle;
    return SUCCESS;
}

Status EventGetInfo(Handle event, int32_t question, ANSWER) {
    enum { KIND, QUEUED, FIRED };
    switch (question) {
    case KIND: return INT32(NEW_BUFFER_EVENT);
    case QUEUED: return SIZE(0);
    case FIRED: return UINT64(0);
    }
    return SIZE(2 * sizeof(void *));
}

Status EventGetData(Handle event, void **out, size_t *size, uint64_t timeout_ms) {
    guint64 timeout_us = MIN(timeout_ms, 60000) * 1000;
    ArvBuffer *frame = stream ? arv_stream_timeout_pop_buffer(stream, timeout_us) : NULL;
    if (!frame) return TIMEOUT;
    Buffer *buffer = (Buffer *)arv_buffer_get_user_data(frame);
    g_object_unref(frame);
    buffer->queued = FALSE;
    out[0] = buffer;
    out[1] = buffer->user_data;
    *size = 2 * sizeof(void *);
    return SUCCESS;
}

Status DSGetBufferInfo(Handle h, Buffer *buffer, int32_t question, ANSWER) {
    enum {
        BASE, CAPACITY, USER_DATA, TIMESTAMP, IS_INCOMPLETE = 7, TL_TYPE, SIZE_FILLED, WIDTH,
        HEIGHT, X_OFFSET, Y_OFFSET, X_PADDING, Y_PADDING, FRAME_ID, HAS_IMAGE, IMAGE_OFFSET,
        PAYLOAD_TYPE, PIXEL_FORMAT, FORMAT_NAMESPACE, DELIVERED_HEIGHT, DATA_SIZE = 27,
        TIMESTAMP_NS, HAS_CHUNKS = 30,
    };
    enum { IMAGE_PAYLOAD = 1, PFNC_NAMESPACE = 4 };
    ArvBuffer *frame = buffer->frame;
    if (!frame) return INVALID_HANDLE;
    gboolean is_whole = arv_buffer_get_status(frame) == ARV_BUFFER_STATUS_SUCCESS;
    switch (question) {
    case BASE: return POINTER(buffer->memory);
    case CAPACITY: case SIZE_FILLED: case DATA_SIZE: return SIZE(buffer->size);
    case USER_DATA: return POINTER(buffer->user_data);
    case TIMESTAMP: case TIMESTAMP_NS: return UINT64(arv_buffer_get_timestamp(frame));
    case IS_INCOMPLETE: return BOOLEAN(!is_whole);
    case TL_TYPE: return TEXT("GEV");
    case FRAME_ID: return UINT64(arv_buffer_get_frame_id(frame));
    case PAYLOAD_TYPE: return SIZE(IMAGE_PAYLOAD);
    case HAS_CHUNKS: return BOOLEAN(FALSE);
    }
    if (!is_whole) return NOT_AVAILABLE;
    switch (question) {
    case WIDTH: return SIZE(arv_buffer_get_image_width(frame));
    case HEIGHT: case DELIVERED_HEIGHT: return SIZE(arv_buffer_get_image_height(frame));
    case X_OFFSET: return SIZE(arv_buffer_get_image_x(frame));
    case Y_OFFSET: return SIZE(arv_buffer_get_image_y(frame));
    case X_PADDING: case Y_PADDING: case IMAGE_OFFSET: return SIZE(0);
    case HAS_IMAGE: return BOOLEAN(TRUE);
    case PIXEL_FORMAT: return UINT64(arv_buffer_get_image_pixel_format(frame));
    case FORMAT_NAMESPACE: return UINT64(PFNC_NAMESPACE);
    }
    return NOT_IMPLEMENTED;
}

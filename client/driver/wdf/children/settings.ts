// What a WDFDEVICE_INIT, and then its device, has for its place in a tree of devices.
export const STACK_SETTINGS = [
  // Only a child has these.
  /** The WDFDEVICE of its bus. */
  "parentDevice",
  /** Its WDFCHILDLIST, and its entry there. A static child has none until it is added. */
  "childList",
  "childEntry",
  "raw",
  "forwardsToParent",
  /** A copy of its WDF_PDO_EVENT_CALLBACKS, or NULL. */
  "pdoCallbacks",
  // UNICODE_STRINGs, or NULL. The last two have a NUL after each ID.
  "deviceId",
  "instanceId",
  "containerId",
  "hardwareIds",
  "compatibleIds",
  /** A list of DEVICE_TEXT. */
  "texts",
  "defaultLocale",

  // Only a bus has these.
  "defaultListConfig",
  "defaultListAttributes",
  "defaultList",
  "busInformation",

  // Copies of the driver's structures with all that it has set so far, or NULL.
  "pnpCapabilities",
  "powerCapabilities",
  "deviceState",
  "fdoCallbacks",
] as const;

# The libraries that the feed lacks, or has too old, at the versions of requirements.lock.
# They are unpacked from their wheels into a folder of the agent's own, so that they neither clash
# with the feed's versions nor need a Rust toolchain.

include $(TOPDIR)/rules.mk

PKG_NAME:=meshtune-libs
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT BSD-3-Clause Apache-2.0 PSF-2.0

PYTHON3_PKG_BUILD:=0
PKG_BUILD_DEPENDS:=python3/host
UNPACK_WHEELS:=$(realpath $(CURDIR))/../../wheels.py
# The one binary is stripped already, and has been patched in a way that sstrip may break.
RSTRIP:=:

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-package.mk

# Each is FILE:SHA256.
PURE_WHEELS:= \
	aiomqtt-2.5.1-py3-none-any.whl:fd58c3593160e4d475d90ce911cdfc4239cd64de96b0ba22edf6c86bd7afa278 \
	annotated_types-0.8.0-py3-none-any.whl:f072f4d804ea359e4eaf198b1af7a8b0943881a87f31bb764f8bf219bb9419e0 \
	paho_mqtt-2.2.0-py3-none-any.whl:3243630f7c2b05f71d1de8c6f59865eb04d3a59ae8c866e92377faed6753db4d \
	pydantic-2.14.4-py3-none-any.whl:653a2ad9f6d8858529c77c72717d0ea991d6c6837fe683246b2f4b2bbfc3fadc \
	pyroute2-0.9.8-py3-none-any.whl:4da73bd27ac317f482571fb5a88efd7ce8d7b5a823b0c7d405147d8d3d347458 \
	structlog-26.1.0-py3-none-any.whl:e081a26d6c373e6d201eca24eede26d8ffab07f88f477822e679183428d3d91e \
	tomlkit-0.15.3-py3-none-any.whl:a83ce6de3b648e68dd9b50aabadad749ba823eb58b1d026f3c0a283c4767a9c1 \
	typing_extensions-4.16.0-py3-none-any.whl:481caa481374e813c1b176ada14e97f1f67a4539ce9cfeb3f350d78d6370c2e8 \
	typing_inspection-0.4.5-py3-none-any.whl:bc210535442b39e1bf2805e0c7a17dfd6a4ace760c84c7f7d16245d23a6b1c39

CORE_WHEELS:= \
	pydantic_core-2.50.5-cp311-cp311-musllinux_1_1_aarch64.whl:be4615d4b5f90c65dce2295dcf32eff7f05ea5d0d3a82421c03c572785cb9bf8 \
	pydantic_core-2.50.5-cp311-cp311-musllinux_1_1_armv7l.whl:65b0f52abcd06dbb53961db9cc3610929f4f6518c3726d965a9babdaf7bd79c9 \
	pydantic_core-2.50.5-cp313-cp313-musllinux_1_1_aarch64.whl:5027c263fbceb821cfb4b385d36d485e19efca1d9adcc4e5bec69c04ca3cdc83 \
	pydantic_core-2.50.5-cp313-cp313-musllinux_1_1_armv7l.whl:dac78f91e263c4c9a4d587b9d97b3b5b2561293b33247452cc3cfe5b500e8cfb \
	pydantic_core-2.50.5-cp314-cp314-musllinux_1_1_aarch64.whl:922455cc5baddb0f2c82b7ba649e57e89183442b32fe512670db6ebb9b66b251 \
	pydantic_core-2.50.5-cp314-cp314-musllinux_1_1_armv7l.whl:aa69eaeed433cfe5de809fb84c95536a5aed991b28290d0db059fe6766c69274

WHEEL_MACHINE:=$(if $(filter arm,$(ARCH)),armv7l,$(ARCH))
WHEEL_PYTHON:=cp$(subst .,,$(PYTHON3_VERSION))
WHEELS:=$(PURE_WHEELS) $(foreach w,$(CORE_WHEELS),$(if \
	$(findstring $(WHEEL_PYTHON)-musllinux_1_1_$(WHEEL_MACHINE).,$(w)),$(w)))

wheel_file=$(word 1,$(subst :, ,$(1)))
wheel_part=$(word $(2),$(subst -, ,$(1)))
# The index's address, as the feed has it.
INDEX:=$(shell sed -n 's|.*PKG_SOURCE_URL?=\(.*\)/source/.*|\1|p' \
	$(TOPDIR)/feeds/packages/lang/python/pypi.mk)

define Download/wheel
  FILE:=$(call wheel_file,$(wheel))
  HASH:=$(word 2,$(subst :, ,$(wheel)))
  URL:=$(INDEX)/$(call wheel_part,$(wheel),3)/$(shell printf %.1s $(wheel))/$(call wheel_part,$(wheel),1)
endef
$(foreach wheel,$(WHEELS),$(eval $(call Download,wheel)))

define Package/meshtune-libs
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Wireless
  TITLE:=Python libraries for meshtune
  DEPENDS:=@(aarch64||(arm&&arm_v7&&HAS_FPU)) +python3-light
endef

define Package/meshtune-libs/description
  aiomqtt, paho-mqtt, pydantic, pyroute2, structlog and tomlkit, for meshtune alone.
endef

# The name under which the binary asks for libgcc.
define Package/meshtune-libs/extra_provides
	ls $(PKG_BUILD_DIR)/lib/pydantic_core.libs;
endef

define Build/Compile
	rm -rf $(PKG_BUILD_DIR)/lib
	$(HOST_PYTHON3_BIN) $(UNPACK_WHEELS) $(PKG_BUILD_DIR)/lib \
		$(foreach w,$(WHEELS),$(DL_DIR)/$(call wheel_file,$(w)))
endef

define Package/meshtune-libs/install
	$(INSTALL_DIR) $(1)/usr/lib/meshtune
	$(CP) $(PKG_BUILD_DIR)/lib/* $(1)/usr/lib/meshtune/
	$(call Python3/CompileAll,$(1))
	$(call Python3/DeleteSourceFiles,$(1))
endef

$(eval $(call BuildPackage,meshtune-libs))
